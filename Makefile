# SPDX-License-Identifier: GPL-2.0

KVER ?= $(shell uname -r)
KDIR ?= /lib/modules/$(KVER)/build
KERNEL ?= stock
SUITES := quick install fleet stock plain rt debug lts
export KDIR MAKE

VM = tools/vm --kernel $(KERNEL)

# DKMS's copy of the source has no reader, and Cargo would not build it for another machine.
READER := $(if $(CROSS_COMPILE),,$(wildcard tools/nvme-errlog/Cargo.toml))

# The reader needs Cargo and its crates. A machine that lacks them still gets the module.
all: modules
	@$(if $(READER),tools/build/reader build || echo 'Only the module was built.' >&2)

modules:
	+@tools/build/kbuild modules

reader:
	@tools/build/reader build

install: modules_install
	@$(if $(READER),tools/build/reader install || [ $$? = 3 ])

modules_install:
	+@tools/build/install

reader_install:
	@tools/build/reader install

clean:
	+@tools/build/clean

doctor:
	@tools/build/doctor

deb:
	@tools/packaging/make-deb

dist: deb
	@tools/packaging/make-deb dist/arm64 arm64

binary-deb: modules
	+@tools/packaging/binary-deb

rust-analyzer:
	@tools/lab/enter tools/lab/rust-project $(KERNEL) >rust-project.json.new
	@mv rust-project.json.new rust-project.json

test:
	@tools/testing/run quick

test-all:
	@tools/testing/run $(SUITES)

demo: KERNEL = plain
demo:
	@$(VM) -- tools/testing/demo </dev/null

soak:
	@$(VM) --monitor --timeout 0 -- tools/testing/soak $(SCALE) </dev/null

bench:
	@tools/testing/benchmarks/run $(KERNEL) $(ROWS)

fuzz:
	@tools/testing/fuzz/run $(FUZZ_SECONDS)

mutants:
	@set -f; tools/testing/mutants/run $(FILES)

help:
	@echo 'For the kernel KVER, or the one in KDIR (default: the running one):'
	@echo '  all              build nvme_error_log.ko and nvme-errlog (the default)'
	@echo '  install          install both'
	@echo '  modules reader   build one; modules_install and reader_install install it'
	@echo '  binary-deb       build a package of the module for that kernel in dist/modules/'
	@echo '  clean            remove what was built'
	@echo '  doctor           say what this machine lacks to build and load it'
	@echo 'In the lab, which sets itself up (KERNEL= names a kernel of tools/vm):'
	@echo '  demo             cause errors in a guest and show the output'
	@echo '  test             lints, unit tests, and guest tests on stock and plain'
	@echo '  test-all         those, the other kernels, and the ways to install; SUITES picks'
	@echo '  soak bench fuzz  the long runs'
	@echo '  deb              build the Debian packages and a tarball of nvme-errlog in dist/'
	@echo '  dist             those, and nvme-errlog for arm64 in dist/arm64/'
	@echo '  rust-analyzer    write rust-project.json for the module'
	@echo 'With cargo-mutants:'
	@echo '  mutants          see the tests fail on broken copies of what has changed, or of FILES'

.NOTPARALLEL:
.PHONY: all modules reader install modules_install reader_install clean doctor
.PHONY: deb dist binary-deb rust-analyzer
.PHONY: test test-all demo soak bench fuzz mutants help
