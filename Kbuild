# SPDX-License-Identifier: GPL-2.0

obj-m := nvme_error_log.o
nvme_error_log-y := $(addprefix rust/bindings/, device.o helpers.o params.o trace.o)

# Only Rust calls the helpers, so they have no header.
CFLAGS_rust/bindings/helpers.o += -Wno-missing-prototypes -Wno-missing-declarations

ifeq ($(LINK),kernel)
rust-object := rust/nvme_error_log.o
else ifeq ($(LINK),standalone)
include $(src)/rust/standalone/rules.mk
else ifeq ($(filter __clean,$(MAKECMDGOALS) $(PHONY)),)
$(error This module's own Makefile must look at the kernel first: run "make KDIR=$(abspath $(objtree))" in its folder)
endif
nvme_error_log-y += $(rust-object)

include $(src)/rust/bindings/compat.mk

# The layouts of the NVMe core's private structs.
NVME_CORE_H ?= $(abspath $(srctree))/drivers/nvme/host/nvme.h

ccflags-y += -I$(src)/rust/bindings $(compat-flags) -DNVME_CORE_H='"$(NVME_CORE_H)"'

# libclang refuses many of GCC's options, so it gets only those that shape the source or a struct.
bindgen-arch-x86 := x86_64
bindgen-arch-arm64 := aarch64
bindgen-cflags = -Wp,-MMD,$(depfile) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) \
	-include $(srctree)/include/linux/compiler_types.h \
	$(filter -D% -std=% -fms-% -fshort-wchar -funsigned-char, $(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)) \
	$(ccflags-y) -DMODULE -D__BINDGEN__ -DKBUILD_MODNAME='"nvme_error_log"' -w -fno-builtin \
	--target=$(or $(bindgen-arch-$(SRCARCH)),$(UTS_MACHINE))-linux-gnu

# Outside a command, since make before 4.3 takes the number sign for a comment there.
uncommented := /^\#/d

# NAME.h, with the choice of items in NAME.flags, gives NAME_generated.rs.
quiet_cmd_nvme_bindgen = BINDGEN $@
      cmd_nvme_bindgen = $(BINDGEN) $< -o $@ --use-core --rust-target 1.77 --no-debug '.*' \
	--no-doc-comments --no-prepend-enum-name --formatter none \
	$(shell sed '$(uncommented)' $(<:.h=.flags)) -- $(bindgen-cflags)

$(obj)/rust/bindings/%_generated.rs: $(src)/rust/bindings/%.h FORCE
	$(call if_changed_dep,nvme_bindgen)

$(obj)/$(rust-object): $(obj)/rust/bindings/bindings_generated.rs
$(obj)/$(rust-object): export NVME_ERROR_LOG_BINDINGS := \
	$(abspath $(obj))/rust/bindings/bindings_generated.rs

targets += rust/bindings/bindings_generated.rs
clean-files += nvme_core_generated.h rust/bindings/standalone_generated.rs
clean-files += $(addprefix rust/standalone/, *_generated.* *.rlib *.a)
