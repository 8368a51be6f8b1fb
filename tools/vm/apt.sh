# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# Debian packages for any architecture, without root and without installing them.
# Each architecture has an apt state of its own, fed by the host's sources.

# private_apt ARCH TOOL ARG...
private_apt() {
	local state=$cache/apt/$1

	mkdir -p "$state/lists/partial" "$state/cache"
	(
		flock 9
		[[ -e $state/updated ]] || apt_update "$1" "$state"
		"$2" -c "$state/apt.conf" "${@:3}"
	) 9>"$state/lock"
}

apt_update() {
	local arch=${debian_arch[$1]} state=$2

	: >"$state/status"
	cat >"$state/apt.conf" <<-END
		#clear APT::Architectures;
		#clear APT::Update;
		#clear Acquire::IndexTargets::deb::DEP-11;
		APT::Architecture "$arch";
		APT::Architectures { "$arch"; };
		APT::Sandbox::User "$(id -un)";
		Acquire::Languages "none";
		Acquire::Retries "3";
		Dir::State::Lists "$state/lists";
		Dir::State::status "$state/status";
		Dir::Cache "$state/cache";
		Dir::Cache::pkgcache "pkgcache.bin";
	END
	# A source that fails may be one that we do not need: a missing package tells.
	if step "fetching the $arch package lists" "$state/log" apt-get -c "$state/apt.conf" update
	then
		touch "$state/updated"
	fi
}

# apt_lacks ARCH PACKAGE
apt_lacks() {
	rm -f "$cache/apt/$1/updated"
	die "apt finds no $2 for $1: guests need the network and Debian 12's package sources"
}

# apt_newest ARCH REGEX: of the packages whose names match, that with the highest version in it
apt_newest() {
	private_apt "$1" apt-cache pkgnames | grep -x -E "$2" | sort -V | tail -n 1 || apt_lacks "$@"
}

# apt_field ARCH PACKAGE FIELD
apt_field() {
	private_apt "$1" apt-cache show --no-all-versions "$2" | sed -n "s/^$3: //p" | grep . ||
		apt_lacks "$1" "$2"
}

# apt_dependency ARCH PACKAGE REGEX: the dependency of PACKAGE that matches
apt_dependency() {
	apt_field "$1" "$2" Depends | tr -s ', ' '\n' | grep -E "$3" | sed -n 1p
}

# apt_unpack ARCH DIR PACKAGE...
apt_unpack() {
	local arch=$1 dir=$2 deb
	shift 2

	rm -rf "$dir/debs"
	mkdir -p "$dir/debs"
	if ! (cd "$dir/debs" && step "downloading $*" log private_apt "$arch" apt-get download "$@")
	then
		# Debian drops old versions, so the next try starts from new lists.
		rm -f "$cache/apt/$arch/updated"
		die "the download failed; try again"
	fi
	for deb in "$dir"/debs/*.deb; do
		dpkg-deb -x "$deb" "$dir"
	done
	rm -r "$dir/debs"
}
