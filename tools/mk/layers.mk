# SPDX-License-Identifier: MIT
#
# The objects whose layers "make lint" checks. tools/lint finds the module's by itself.

layered := library stmkctl bench
.PHONY: $(addprefix layers-,$(layered))

layers-library: $(call objects,$(lib_sources))
layers-stmkctl: $(call objects,$(stmkctl_sources))
layers-bench: $(bench_objects)

$(addprefix layers-,$(layered)): layers-%:
	$(Q)tools/layers $* $(O)/obj $(patsubst $(O)/obj/%,%,$^)
