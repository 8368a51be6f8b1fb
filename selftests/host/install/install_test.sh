#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# "make install" and its kin put the right files in the right places, and they work there.
# shellcheck disable=SC2046 source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
export LC_ALL=C

"$top/tools/setup" install-tests || exit
# What is installed must be readable all the same.
umask 077

run_make() {
	try flock "$top/build/native.lock" make -s -C "$top" KDIR=/nonexistent LDCONFIG=true "$@"
}

# has FOLDER FILE...: through links, if they are links
has() {
	try env -C "$1" ls -L "${@:2}"
	ended 0
}

(umask 022 && run_make installables)
prefix=$PWD/prefix
run_make install-lib "PREFIX=$prefix"
check "install-lib needs no kernel headers" ended 0
check "it installs the library, the headers and the man pages" has prefix \
	lib/libstmk.{a,so,so.1} lib/pkgconfig/libstmk.pc include/{stmk,stmk_hash,linux/stmk{,_admin}}.h \
	share/man/man7/stmk.7 $(sed -n 's|^\t\(stmk_.*\);|share/man/man3/\1.3|p' "$top/libstmk/libstmk.map")
try find prefix ! -type d ! -path 'prefix/include/*' ! -name 'libstmk.*' ! -name 'stmk*.[37]'
check "and nothing else" printed ''
try readelf -d prefix/lib/libstmk.so
check "the soname" ended 0 'SONAME.*\[libstmk\.so\.1\]' out
try diff <(nm -D --defined-only prefix/lib/libstmk.so | sed -n 's/.* [^A] \(.*\)@@.*/\1/p' | sort) \
	<(nm -g --defined-only prefix/lib/libstmk.a | awk 'NF == 3 { print $3 }' | sort)
check "the static library exports what the shared one does" ended 0

for header in prefix/include/{,linux/}*.h; do
	gcc -std=c99 -Wall -Wextra -Wpedantic -Iprefix/include -fsyntax-only -x c "$header"
	g++ -Wall -Wextra -Iprefix/include -fsyntax-only -x c++ "$header"
done >out 2>&1
check "each header compiles by itself, as C99 and as C++" test ! -s out

sed 's/"hello", STMK_O_CREAT/NULL, STMK_O_LOCAL/' "$top/samples/hello.c" >hello.c
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
try gcc -o shared hello.c $(pkg-config --cflags --libs libstmk)
((status)) || try env "LD_LIBRARY_PATH=$prefix/lib" ./shared
check "a program built by pkg-config runs" printed 'This is run 1.'
try env "LD_LIBRARY_PATH=$prefix/lib" ldd shared
check "on the shared library" ended 0 "=> $prefix/lib/libstmk.so.1" out
try gcc -static -o static hello.c $(pkg-config --static --cflags --libs libstmk)
((status)) || try ./static
check "and so does a static one" printed 'This is run 1.'

stage="$PWD/a stage's root"
options=("DESTDIR=$stage" "PREFIX=/opt/my stmk" "LIBDIR=/opt/my stmk/lib64")
run_make install "${options[@]}"
check "install honours DESTDIR, PREFIX and LIBDIR" has "$stage/opt/my stmk" bin/stmkctl \
	lib64/libstmk.so share/man/man1/stmkctl.1 share/bash-completion/completions/stmkctl \
	lib/udev/rules.d/60-stmk.rules lib/{modules-load,sysusers}.d/stmk.conf \
	"src/stmk-$(pkg-config --modversion libstmk)/"{dkms.conf,Kbuild}
try find "$stage" -mindepth 2 ! -path '*/opt/my stmk*' -o ! -perm -o=r -o ! -type l -perm /go=w
check "all is under the prefix, and for everybody to read" printed ''
try grep -r -l -F "$stage" "$stage"
check "no file mentions DESTDIR" ended 1
try env "PKG_CONFIG_PATH=$stage/opt/my stmk/lib64/pkgconfig" pkg-config --libs libstmk
check "pkg-config gives the final place" ended 0 '^-L/opt/my\\ stmk/lib64 -lstmk *$' out
try "$stage/opt/my stmk/bin/stmkctl" --help
check "stmkctl runs" ended 0 '^Usage: stmkctl' out

touch "$stage/opt/my stmk/bin/other"
run_make uninstall "${options[@]}"
try find "$stage" ! -type d -printf '%f\n'
check "uninstall removes all of that, and no more" printed other

run_make install-lib PREFIX=relative "DESTDIR=$PWD/"
check "a relative PREFIX is refused" ended 2 'PREFIX must be an absolute path'
run_make install-module "DESTDIR=$stage"
check "install-module says what it lacks" ended 2 'no kernel headers in /nonexistent: install'
plan
