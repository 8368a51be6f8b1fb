# SPDX-License-Identifier: MIT
#
# What users get: the library, stmkctl and the samples.

soname := libstmk.so.1
lib_map := $(SRC)/libstmk/libstmk.map
engine_sources := $(call sources,kmod/engine/*.c kmod/engine/*/*.c)
lib_sources := $(call sources,libstmk/*/*.c libstmk/*/*/*.[cS]) $(engine_sources)

stmkctl_sources := $(call sources,$(addprefix tools/,common/*.c history/*.c stmkctl/*.c stmkctl/*/*.c))
stmkctl_main := $(filter tools/stmkctl/main.c,$(stmkctl_sources))
# A new library here also goes into tools/setup and tools/vm/config/sysroot.packages.
stmkctl_libs := -lm -lz

samples := $(patsubst %.c,$(O)/%,$(call sources,samples/*.c))

products := $(if $(strip $(lib_sources)),libstmk.a libstmk.so $(soname)) $(if $(stmkctl_main),stmkctl)
all: $(addprefix $(O)/,$(products)) $(samples) | toolchain

# A vector load of two fields that were just stored has to wait until both are in the cache.
scalar_flags := -fno-tree-slp-vectorize
# The engine is kernel code, and the shim shares its types.
engine_flags := $(addprefix -I$(SRC)/,libstmk/backends/local libstmk kmod) -fno-strict-aliasing \
	$(scalar_flags) -Wno-unused-parameter -Wno-sign-compare
$(O)/obj/kmod/%.o $(O)/obj/libstmk/backends/local/%.o: private dir_flags := $(engine_flags)
# An exception or a thread's exit may unwind through a body's caller.
$(O)/obj/libstmk/%.o: private dir_flags := -I$(SRC)/libstmk -fexceptions $(scalar_flags)
$(O)/obj/tools/history/%.o: private dir_flags := -I$(SRC) -I$(SRC)/tools
$(O)/obj/tools/stmkctl/%.o: private dir_flags := -I$(SRC) -I$(SRC)/tools -I$(SRC)/tools/stmkctl

$(O)/sources: FORCE | toolchain
	$(call remember,$(lib_sources) $(stmkctl_sources) $(test_lib_sources))

$(O)/libstmk.a: $(call objects,$(lib_sources)) $(O)/sources
	$(archive)

so_flags := -shared -Wl,-soname,$(soname),--version-script,$(lib_map),-z,defs,-z,nodelete
$(O)/$(soname): $(call objects,$(lib_sources)) $(lib_map) $(O)/sources
	$(call link,$(CC) $(so_flags))

$(O)/libstmk.so: | $(O)/$(soname)
	$(Q)ln -sfn $(soname) $@

# All but main(), for the tests to call too.
$(O)/stmkctl.a: $(call objects,$(filter-out $(stmkctl_main),$(stmkctl_sources))) $(O)/sources
	$(archive)

$(O)/stmkctl: $(call objects,$(stmkctl_sources)) $(O)/libstmk.a
	$(call link,$(CC),$(stmkctl_libs))

$(samples): $(O)/%: $(O)/obj/%.c.o $(O)/libstmk.a
	$(call link,$(CC))

ifeq ($(VARIANT),native)
shortcuts := $(addprefix build/,$(products) $(if $(samples),samples))
all: $(shortcuts)
$(O)/samples: $(samples)
$(shortcuts): build/%: | $(O)/%
	$(Q)ln -sfn native/$* $@
endif
