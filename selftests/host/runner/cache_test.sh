#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Which packages tools/vm/cache asks of a stand-in for apt, and what a host without apt is told.
# shellcheck disable=SC2016 source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
export XDG_CACHE_HOME=$PWD/cache PATH=$PWD/bin:$PATH SCRATCH=$PWD
mkdir bin

# For some days after an update, the metapackages still lead to the kernel before it.
cat >packages <<-END
	linux-image-6.12-cloud-amd64 linux-image-6.12.99+deb12-cloud-amd64
	linux-headers-6.12-cloud-amd64 linux-headers-6.12.99+deb12-cloud-amd64
	linux-image-6.12.99+deb12-cloud-amd64
	linux-image-6.12.100+deb12-cloud-amd64-unsigned
	linux-image-6.12.98+deb12-cloud-amd64-unsigned
	linux-headers-6.12.100+deb12-cloud-amd64 linux-headers-6.12.100+deb12-common, linux-kbuild-6.12
	linux-binary-unsigned-7.9.1+deb14-cloud-amd64
	linux-binary-unsigned-7.10.2+deb13-cloud-amd64
	linux-binary-unsigned-7.10.3+deb13-rt-amd64
	linux-headers-7.10.2+deb13-cloud-amd64 linux-headers-7.10.2+deb13-common, linux-kbuild-7.10.2
	linux-headers-7.10.3+deb13-rt-amd64 linux-headers-7.10.3+deb13-common, linux-kbuild-7.10.3
END
script bin/apt-cache 'for last; do :; done' \
	'[ "$last" != pkgnames ] || exec cut -d " " -f 1 "$SCRATCH/packages"' \
	'sed -n "s/^$last\( \|$\)/Version: 1\nDepends: /p" "$SCRATCH/packages"'
script bin/apt-get '[ "$3" = update ] && exit' '[ "$3" != indextargets ] || exec cat "$SCRATCH/mirror"' \
	'shift 3; echo "$@" >"$SCRATCH/asked"; exit 1'
unset STMK_DEBIAN_MIRROR
echo file:/hosts >mirror

try "$top/tools/vm/cache" kernel x86_64 6.12
check "a download that fails is reported" ended 1 'the download failed'
try cat asked
check "it asks for the newest kernel, whatever the metapackages say" printed \
	"$(echo linux-{image-6.12.100+deb12-cloud-amd64-unsigned,headers-6.12.100+deb12-{cloud-amd64,common}})"
try "$top/tools/vm/cache" kernel x86_64 6.1
check "and takes no other series for one that is missing" ended 1 'apt finds no'

for kernel in latest:7.10.2+deb13-cloud latest-rt:7.10.3+deb13-rt; do
	try "$top/tools/vm/cache" kernel x86_64 "${kernel%:*}"
	check "${kernel%:*} is ${kernel#*:}" grep -q -F "linux-binary-unsigned-${kernel#*:}-amd64" asked
done
check "they come from sid, at the host's mirror" grep -q ' file:/hosts sid ' cache/stmk/apt/sid-x86_64/sources.list

"$top/tools/vm/cache" refresh
: >mirror
try "$top/tools/vm/cache" kernel x86_64 latest
check "a host with no mirror of Debian is told how to name one" ended 1 STMK_DEBIAN_MIRROR
try env STMK_DEBIAN_MIRROR=file:/mine "$top/tools/vm/cache" kernel x86_64 latest
check "and then uses that" grep -q ' file:/mine sid ' cache/stmk/apt/sid-x86_64/sources.list

# A host of another kind: it has these commands, and no others.
mkdir other
for name in bash cc make ar readelf ldd tar xz find flock perl setpriv dirname realpath sort tr; do
	ln -s "$(command -v -p $name)" other
done
try env -u STMK_NO_SETUP -u CC PATH="$PWD/other" "$top/tools/setup" "guest-${HOSTTYPE/aarch64/arm64}"
check "another kind of host is refused a guest" ended 1 'not Debian'
check "and told just what it lacks" test "$(sed -n 's/^  .* //p' err | xargs)" = \
	"qemu-system-$HOSTTYPE cpio apt-get apt-cache dpkg-deb STMK_DEBIAN_MIRROR"
try env -u STMK_NO_SETUP PATH="$PWD/other" "$top/tools/setup" build
check "but may build" ended 0
plan
