#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A rollback restores whatever frames a compiler makes: its suite passes through /dev/stm
# on both architectures, built by gcc and by clang, at -O0 and -O2. The native stage has
# gcc's ASan; clang's is here, in a program whose library was built without.
# shellcheck source=selftests/host/fixture/tap.sh
. host/fixture/tap.sh
top=$(dirname "$PWD")
scratch=$(mktemp -d) || exit
trap 'rm -rf "$scratch"' EXIT
"$top/tools/setup" fuzz guest-{x86_64,arm64} || exit
cd "$scratch" || exit

# build VARIANT OUTPUT COMPILER FLAG...
build() {
	local dir=$top/build/$1

	"${@:3}" -w -D_GNU_SOURCE= -pthread -o "$2" -I"$dir/include" \
		-I"$top"/{libstmk/include,selftests/lib} "$top/selftests/api/modes/rollback_test.c" \
		"$top"/selftests/lib/{test_region,workers}.c "$dir/libstmk.a"
}

for pair in x86_64:x86_64 arm64:aarch64; do
	arch=${pair%:*} triplet=${pair#*:}-linux-gnu variant=${pair%:*}
	[[ $(uname -m) != "${pair#*:}" ]] || variant=native
	flock "$top/build/$variant.lock" make -s -C "$top" "VARIANT=$variant" \
		"build/$variant/"{libstmk.a,include/kselftest_harness.h} || exit
	programs=()
	for level in -O0 -O2; do
		build "$variant" "$arch-gcc$level" "$triplet-gcc" "$level"
		build "$variant" "$arch-clang$level" clang "--target=$triplet" "$level"
		programs+=("$arch-"{gcc,clang}"$level")
	done
	# shellcheck disable=SC2016
	try "$top/tools/vm/run" --arch "$arch" --env STMK_TEST_SHRINK=100 "${programs[@]/#/--copy=}" \
		sh -c 'for p; do "./$p" -v mapped >&2 && echo "$p"; done' - "${programs[@]}"
	for program in "${programs[@]}"; do
		check "$program" grep -q -x -e "$program" out
	done
done

build native sanitized clang -O1 -fsanitize=address
try env STMK_TEST_LOCAL=1 STMK_TEST_SHRINK=10 ./sanitized
check "clang's AddressSanitizer" ended 0
plan
