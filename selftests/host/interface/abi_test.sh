#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The library and the ioctls keep every promise in tools/abi/baseline.
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh

try "$top/tools/abi/check"
check "the baseline holds" ended 0

try "$top/tools/abi/describe"
sed -n 's/^library symbol \(.*\): /\1@@/p' out | sort >listed
sed -n 's/^library symbol \(.*\):.*/\1/p' out | sort >names
cp out facts
try diff listed <(nm -D --defined-only "$top/build/asan/libstmk.so" | awk '$2 != "A" { print $3 }' | sort)
check "the library exports what its version map lists, and nothing else" ended 0
try diff names <(cat "$top"/libstmk/include/*.h | gcc -fpreprocessed -E -w - | grep -v ^typedef |
	grep -o 'stmk_\w*(' | tr -d '(' | sort -u)
check "which is what its headers declare" ended 0

# edited (FILE SED-SCRIPT)...: try to update the baseline of a copy with those edits
edited() {
	rm -rf tree && mkdir -p tree/tools/abi
	(cd "$top" && cp -r --parents libstmk/{include,libstmk.map} uapi "$scratch/tree")
	cp facts tree/tools/abi/baseline
	while (($#)); do
		sed -i "$2" "tree/$1"
		shift 2
	done
	try "$top/tools/abi/check" --update tree
}

lib=libstmk/include/stmk.h map=libstmk/libstmk.map
uapi=uapi/linux/stmk.h layout=uapi/linux/stmk_layout.h

edited $map '/stmk_gc;/d' \
	$lib 's/\(stmk_add(.*\)int64_t/\1int32_t/; s/^\tSTMK_ORDER_HANDLE/\tSTMK_NEW,&/' \
	$lib 's/^\tuint64_t aborts;/\tuint64_t early;&/; s/^typedef int stmk_body/typedef long stmk_body/' \
	$uapi '/STMK_IOC_UNLINK/s/0x01/0x0f/; /^struct stmk_write {/,/}/s/__u32 op;/&__u64 more;/' \
	$uapi '/^struct stmk_placed {/,/}/s/__u64 above/long above/' \
	$layout 's/^\t__u64 clock;/\t__u64 early;&/'
while IFS=: read -r what finding; do
	check "it finds $what" ended 1 "$finding"
done <<-'END'
	a symbol removed:^gone: library symbol stmk_gc
	a parameter changed:^changed: library function stmk_add
	a callback changed:^changed: library typedef stmk_body
	an enum renumbered:^changed: library value STMK_ORDER_HANDLE
	a field moved:^changed: library field stmk_stats.aborts
	an ioctl renumbered:^changed: kernel value STMK_IOC_UNLINK
	an array's element grown:^changed: kernel size stmk_write
	what differs for 32-bit callers:^not the same for all callers: kernel size stmk_placed
	the pages changed under one version:^changed: layout-[0-9]+ field stmk_header.clock
END
check "and records none of that" cmp facts tree/tools/abi/baseline

edited $map 's/^\tstmk_gc;/&\n\tstmk_new;/' \
	$lib 's/^int stmk_gc(.*/&int stmk_new(void);/; /^struct stmk_stats {/,/^}/s/^}/uint64_t more; }/' \
	$uapi '/^struct stmk_unlink_args {/,/}/s/reserved/flags/' \
	$layout 's/^\t__u64 clock;/\t__u64 early;&/; s/^#define STMK_LAYOUT\t.*/& + 1/'
check "additions pass, as does a new layout with a new version" ended 0
check "and are recorded" grep -q '^library function stmk_new: int ()$' tree/tools/abi/baseline
plan
