# SPDX-License-Identifier: MIT
#
# A variant is one way to compile everything, into build/VARIANT/. One run of make
# builds one. Any other name makes a new one from the command line:
#
#	make VARIANT=tsan VARIANT_FLAGS=-fsanitize=thread tests
#	make VARIANT=old SRC=../old-checkout

VARIANT := native
SRC := .
O := build/$(VARIANT)

CFLAGS ?= -O2 -g
CXXFLAGS ?= -O2 -g
# A newer compiler's warning must not stop a user's build, so only our checks have -Werror.
WERROR ?= $(if $(filter check check-% lint mutants soak,$(MAKECMDGOALS)),-Werror)
export WERROR

flags.asan := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
VARIANT_FLAGS := $(flags.$(VARIANT))

triplet.x86_64 := x86_64-linux-gnu
triplet.arm64 := aarch64-linux-gnu
triplet.i386 := i686-linux-gnu
multiarch := $(patsubst i686%,i386%,$(triplet.$(VARIANT)))

# A variant named for an architecture is cross-built, against Debian's libraries for it.
ifneq ($(multiarch),)
override CC := $(triplet.$(VARIANT))-gcc
override CXX := $(triplet.$(VARIANT))-g++
override AR := $(triplet.$(VARIANT))-ar
sysroot := $(O)/sysroot
sysroot_cppflags := -isystem $(sysroot)/usr/include -isystem $(sysroot)/usr/include/$(multiarch)
sysroot_ldflags := -L$(sysroot)/usr/lib/$(multiarch) -Wl,-rpath-link,$(sysroot)/usr/lib/$(multiarch)
endif

.PHONY: toolchain
toolchain:
	$(Q)tools/setup build $(if $(sysroot),cross-$(VARIANT))
	$(Q)mkdir -p $(O)
ifdef sysroot
	$(Q)dir=$$(tools/vm/cache sysroot $(VARIANT)) && ln -sfn "$$dir" $(sysroot)
endif

# $(call remember,TEXT) touches the target only when TEXT changes, so that new flags
# and deleted sources cause a rebuild.
remember = @text='$(subst ','\'',$(1))'; \
	[ "$$text" = "$$(cat $@ 2>/dev/null)" ] || printf '%s\n' "$$text" >$@

$(O)/flags: FORCE | toolchain
	$(call remember,$(CC) $(CPPFLAGS) $(CFLAGS) $(CXXFLAGS) $(LDFLAGS) $(VARIANT_FLAGS) $(SRC))

# $(call sources,PATTERN...) and $(call objects,SOURCE...) work on names relative to SRC.
sources = $(patsubst $(SRC)/%,%,$(sort $(wildcard $(addprefix $(SRC)/,$(1)))))
objects = $(patsubst %,$(O)/obj/%.o,$(1))

# A folder's objects add what they need to dir_flags, or to last_flags to overrule CFLAGS.
common_flags = -Wall -Wextra $(WERROR) -pthread -fPIC -fno-semantic-interposition -D_FILE_OFFSET_BITS=64 $(dir_flags) \
	-I$(SRC)/libstmk/include -I$(SRC)/uapi $(sysroot_cppflags) $(CPPFLAGS)
c_flags = -std=gnu11 -D_GNU_SOURCE= $(common_flags) $(CFLAGS) $(VARIANT_FLAGS) $(last_flags)
cxx_flags = -std=gnu++17 $(common_flags) $(CXXFLAGS) $(VARIANT_FLAGS)
link_flags = -pthread $(CFLAGS) $(VARIANT_FLAGS) $(sysroot_ldflags) $(LDFLAGS)
link_inputs = $(filter %.o,$^) $(filter %.a,$^)

rules := $(O)/flags $(addprefix tools/mk/,variants.mk programs.mk tests.mk)

# $(call compile,COMPILER FLAGS); $(call link,COMPILER,LIBRARIES)
define compile
$(call say,CC)
@mkdir -p $(@D)
$(Q)$(1) -MD -MP -c -o $@ $< 2>$@.warnings; status=$$?; cat $@.warnings >&2; exit $$status
endef

define link
$(call say,LD)
@mkdir -p $(@D)
$(Q)$(1) $(link_flags) -o $@ $(link_inputs) $(2) $(LDLIBS)
endef

# Appended, not replaced: the library and the engine have files of the same name.
define archive
$(call say,AR)
$(Q)rm -f $@ && $(AR) qcs $@ $(link_inputs)
endef

$(O)/obj/%.c.o: $(SRC)/%.c $(rules)
	$(call compile,$(CC) $(c_flags))

$(O)/obj/%.S.o: $(SRC)/%.S $(rules)
	$(call compile,$(CC) $(c_flags))

$(O)/obj/%.cc.o: $(SRC)/%.cc $(rules)
	$(call compile,$(CXX) $(cxx_flags))

# An object that compiled in silence is the same with -Werror, so only the others are stale.
ifneq ($(WERROR),)
$(basename $(shell find $(O) -name '*.o.warnings' ! -empty 2>/dev/null)): FORCE
endif

-include $(shell find $(O)/obj -name '*.d' 2>/dev/null)
