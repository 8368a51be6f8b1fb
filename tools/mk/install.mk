# SPDX-License-Identifier: MIT
#
# Installing, under DESTDIR and PREFIX. Only install-module needs a kernel's headers,
# and only it writes outside PREFIX.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
KDIR ?= /lib/modules/$(shell uname -r)/build
LDCONFIG ?= ldconfig
OBJCOPY ?= $(if $(sysroot),$(triplet.$(VARIANT))-)objcopy

version = $(shell sed -n '1s/.*(\(.*\)).*/\1/p' $(SRC)/debian/changelog)
dkms_dir = $(PREFIX)/src/stmk-$(version)
staged := $(O)/install

.PHONY: installables install install-lib install-tools install-system install-module uninstall

# What is installed. Each list is called with a verb, put or take, that is given the
# mode, the folder and the files. The mode "link" copies a symbolic link.
define lib_files
$(call $(1),644,$(LIBDIR),$(staged)/libstmk.a $(staged)/lib/libstmk.so.$(version))
$(call $(1),link,$(LIBDIR),$(staged)/lib/$(soname) $(staged)/lib/libstmk.so)
$(call $(1),644,$(LIBDIR)/pkgconfig,$(staged)/libstmk.pc)
$(call $(1),644,$(INCLUDEDIR),$(wildcard $(SRC)/libstmk/include/*.h))
$(call $(1),644,$(INCLUDEDIR)/linux,$(filter-out %_layout.h,$(uapi_headers)))
$(call $(1),644,$(MANDIR)/man3,$(call pages,3))
$(call $(1),link,$(MANDIR)/man3,$(addprefix $(staged)/man/,$(aliases)))
$(call $(1),644,$(MANDIR)/man7,$(call pages,7))
endef

define tools_files
$(call $(1),755,$(BINDIR),$(O)/stmkctl)
$(call $(1),644,$(MANDIR)/man1,$(call pages,1))
$(call $(1),644,$(DATADIR)/bash-completion/completions,$(staged)/completions/stmkctl)
endef

define system_files
$(call $(1),644,$(PREFIX)/lib/udev/rules.d,$(SRC)/tools/install/udev/60-stmk.rules)
$(call $(1),644,$(PREFIX)/lib/modules-load.d,$(SRC)/tools/install/modules-load/stmk.conf)
$(call $(1),644,$(PREFIX)/lib/sysusers.d,$(SRC)/tools/install/sysusers/stmk.conf)
$(call $(1),644,$(dkms_dir),$(SRC)/Kbuild $(staged)/dkms.conf)
$(foreach dir,$(module_dirs),$(call $(1),644,$(dkms_dir)/$(dir),$(wildcard $(SRC)/$(dir)/*.[ch]))$(newline))
$(call $(1),644,$(dkms_dir)/uapi/linux,$(uapi_headers))
endef

define newline


endef

module_dirs = kmod $(patsubst %/,%,$(sort $(dir $(engine_sources))))
uapi_headers = $(wildcard $(SRC)/uapi/linux/*.h)
pages = $(wildcard $(SRC)/Documentation/man/*.$(1))
# NAME.3:PAGE.3 for each call that shares another's page.
alias_pairs = $(shell awk -f tools/install/man-aliases.awk $(call pages,3))
aliases = $(foreach pair,$(alias_pairs),$(firstword $(subst :, ,$(pair))))

quote = '$(subst ','\'',$(1))'
put = $(Q)dir=$(call quote,$(DESTDIR)$(2)) && umask 022 && mkdir -p "$$dir" && \
	$(if $(filter link,$(1)),cp -P --remove-destination,install -m $(1)) -t "$$dir" $(3)
take = $(Q)dir=$(call quote,$(DESTDIR)$(2)) && rm -f $(addprefix "$$dir"/,$(notdir $(3)))
# $(call if_live,COMMAND) is for the running system, and so not for a staged install.
if_live = $(if $(DESTDIR),,$(Q)[ "$$(id -u)" != 0 ] || PATH=$$PATH:/sbin $(1))

# One object with only the public symbols global, so that no other name can clash.
$(staged)/libstmk.a: $(O)/libstmk.a $(lib_map) tools/mk/install.mk
	$(call say,AR)
	@mkdir -p $(@D)
	$(Q)sed -n 's/^\s*\(stmk_\w*\);$$/\1/p' $(lib_map) >$(@D)/symbols
	$(Q)$(CC) -r -nostdlib -Wl,--force-group-allocation,--whole-archive $< -o $(@D)/libstmk.o
	$(Q)$(OBJCOPY) --keep-global-symbols=$(@D)/symbols $(@D)/libstmk.o
	$(Q)rm -f $@ && $(AR) qcs $@ $(@D)/libstmk.o

$(staged)/lib: $(O)/$(soname) $(SRC)/debian/changelog
	$(Q)rm -rf $@ && mkdir -p $@ && cp $< $@/libstmk.so.$(version)
	$(Q)ln -s libstmk.so.$(version) $@/$(soname) && ln -s $(soname) $@/libstmk.so

$(staged)/man: $(call pages,3) tools/install/man-aliases.awk
	$(Q)rm -rf $@ && mkdir -p $@
	$(Q)for pair in $(alias_pairs); do ln -s $${pair#*:} $@/$${pair%:*} || exit; done

$(staged)/completions/stmkctl: $(SRC)/tools/stmkctl/stmkctl.bash
	$(Q)install -D -m 644 $< $@

$(staged)/dkms.conf: $(SRC)/tools/install/dkms.conf.in $(SRC)/debian/changelog
	@mkdir -p $(@D)
	$(Q)sed 's/@VERSION@/$(version)/' $< >$@

# Folders under PREFIX are given by ${prefix}, so that the tree can be moved.
pc_variable = printf '%s=%s\n' $(1) $(call quote,$(subst ^,,$(subst ^$(PREFIX)/,$${prefix}/,^$(2)))) | \
	sed 's/[ "\#'\'']/\\&/g'

# It is replaced, not rewritten, since root may have made the last one.
$(staged)/libstmk.pc: $(SRC)/tools/install/libstmk.pc.in FORCE
	$(if $(filter /%,$(firstword $(PREFIX))),,$(error PREFIX must be an absolute path))
	@mkdir -p $(@D) && rm -f $@
	$(Q){ $(call pc_variable,prefix,$(PREFIX)); $(call pc_variable,libdir,$(LIBDIR)); \
		$(call pc_variable,includedir,$(INCLUDEDIR)); sed 's/@VERSION@/$(version)/' $<; } >$@

lib_inputs := $(addprefix $(staged)/,libstmk.a lib man libstmk.pc)
tools_inputs := $(O)/stmkctl $(staged)/completions/stmkctl
installables: $(lib_inputs) $(tools_inputs) $(staged)/dkms.conf

install-lib: $(lib_inputs)
	$(call lib_files,put)
	$(call if_live,$(LDCONFIG))

install-tools: $(tools_inputs)
	$(call tools_files,put)

install-system: $(staged)/dkms.conf
	$(call system_files,put)

install: install-lib install-tools install-system
ifeq ($(DESTDIR),)
	@printf '%s\n' 'Installed, but for the module. To build it and load it, as root:' \
		$(call quote,    dkms install $(dkms_dir)    # or: make install-module) \
		'    systemd-sysusers && systemctl restart systemd-udevd && modprobe stmk' \
		'Then add its users to the group stm.'
endif

uninstall:
	$(call lib_files,take)
	$(call tools_files,take)
	$(call system_files,take)
	$(Q)rm -rf $(call quote,$(DESTDIR)$(dkms_dir))
	$(call if_live,$(LDCONFIG))

# Kbuild writes beside its sources, so it gets a copy of them.
install-module:
	$(Q)[ -e $(call quote,$(KDIR)/Makefile) ] || { echo $(call quote,There are no kernel \
		headers in $(KDIR): install linux-headers for your kernel or set KDIR.) >&2; exit 1; }
	$(Q)mkdir -p build/kmod/local && cp -rp $(addprefix $(SRC)/,Kbuild kmod uapi) build/kmod/local
	$(Q)$(MAKE) -C $(call quote,$(KDIR)) M=$(call quote,$(CURDIR)/build/kmod/local) stmk.ko
	$(Q)PATH=$$PATH:/sbin && set -- $$(modinfo -F vermagic build/kmod/local/stmk.ko) && \
		install -D -m 644 -t $(call quote,$(DESTDIR))"/lib/modules/$${1:?}/updates" \
			build/kmod/local/stmk.ko $(if $(DESTDIR),,&& depmod "$$1")
