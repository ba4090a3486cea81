# SPDX-License-Identifier: GPL-2.0

obj-m := nvme_error_log.o
nvme_error_log-y := rust/nvme_error_log.o
nvme_error_log-y += $(addprefix rust/bindings/, helpers.o params.o trace.o)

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

quiet_cmd_nvme_bindgen = BINDGEN $@
      cmd_nvme_bindgen = $(BINDGEN) $< -o $@ \
	$(shell sed '/^\#/d' $(src)/rust/bindings/bindgen.flags) -- $(bindgen-cflags)

$(obj)/rust/bindings/bindings_generated.rs: $(src)/rust/bindings/bindings.h FORCE
	$(call if_changed_dep,nvme_bindgen)

$(obj)/rust/nvme_error_log.o: $(obj)/rust/bindings/bindings_generated.rs
$(obj)/rust/nvme_error_log.o: export NVME_ERROR_LOG_BINDINGS := \
	$(abspath $(obj))/rust/bindings/bindings_generated.rs

targets += rust/bindings/bindings_generated.rs
clean-files += nvme_core_generated.h
