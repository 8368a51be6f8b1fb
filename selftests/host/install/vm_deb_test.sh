#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The Debian packages are clean, DKMS builds their module, and they run the word count.
# They are only unpacked here, and then put in place in a guest.
# shellcheck disable=SC2046 source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
PATH=$PATH:/usr/sbin

"$top/tools/setup" install-tests || exit
arch=${HOSTTYPE/aarch64/arm64}
udev=$("$top/tools/vm/cache" udev) || exit

try make -s -C "$top" deb
check "make deb" ended 0
debs=("$top"/build/deb/*.deb)
for deb in "${debs[@]}"; do
	dpkg-deb -f "$deb" Package
	dpkg-deb -x "$deb" root
done | LC_ALL=C sort >out
check "it makes the four packages" printed "$(printf '%s\n' libstmk-dev libstmk1 stmk-dkms stmk-tools)"
version=$(dpkg-deb -f "${debs[0]}" Version)
dpkg-deb -e "$top"/build/deb/stmk-dkms_*.deb control

try lintian --allow-root --fail-on error,warning "$top"/build/deb/*.changes
check "lintian has no error or warning" ended 0

mkdir programs dkms
PKG_CONFIG_LIBDIR=$PWD/root/usr/lib/$(gcc -dumpmachine)/pkgconfig
export PKG_CONFIG_LIBDIR PKG_CONFIG_SYSROOT_DIR=$PWD/root
try gcc -O2 -o programs/wordcount root/usr/share/doc/libstmk-dev/examples/wordcount.c \
	$(pkg-config --cflags --libs libstmk)
check "the packaged example builds" ended 0

# dkms_build NAME HEADERS. The host has no kernel of that name, so its signing key is not used.
dkms_build() {
	try dkms build "stmk/$version" -k "$1.guest" --kernelsourcedir "$2" \
		--sourcetree "$PWD/root/usr/src" --dkmstree "$PWD/dkms" --installtree "$PWD/modules"
	((status == 0)) || cat dkms/stmk/*/build/make.log >>err 2>&1
}

for kernel in 6.1 6.12; do
	headers=$("$top/tools/vm/cache" kernel "$arch" $kernel)/build
	dkms_build $kernel.0 "$headers"
	check "DKMS builds for $kernel" ended 0
done
dkms_build 5.10.0 "$headers"
check "DKMS leaves out a kernel that is too old" ended 77 BUILD_EXCLUSIVE

cp "$udev/bin/udevadm" /usr/bin/getent programs
gcc -o programs/start_udevd "$top/selftests/host/fixture/start_udevd.c"
cp "$top/selftests/host/fixture/packaged.sh" .
for kernel in 6.1 6.12; do
	try "$top/tools/vm/run" --kernel $kernel --module dkms/stmk/*/$kernel.0.guest/*/module/stmk.ko \
		--copy root --copy programs --copy control --copy "$top/LICENSES" ./packaged.sh "$top/LICENSES"
	check "on $kernel, installing gives the device to the group stm" grep -qx 'installed: stm 660' out
	check "and so does a boot" grep -qx 'booted: stm 660' out
	check "others are told to join it" grep -q '^outsider .*join the group' out
	check "the program uses the packaged library" grep -q 'libstmk.so.1 => /lib/' out
	check "a member counts words" ended 0 'the same as tr' out
done
plan
