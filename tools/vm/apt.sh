# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# Debian packages of any suite and architecture, without root and without installing them.
#
# The functions take a FEED, which is SUITE/ARCH. SUITE is "host" for the host's own
# sources, or one of Debian's, which then comes from the host's mirror. Each feed has an
# apt state of its own.

# private_apt FEED TOOL ARG...
private_apt() {
	local state=$cache/apt/${1/\//-}

	mkdir -p "$state/lists/partial" "$state/cache"
	(
		flock 9
		[[ -e $state/updated ]] || apt_update "$1" "$state"
		"$2" -c "$state/apt.conf" "${@:3}"
	) 9>"$state/lock"
}

# host_mirror LABEL: the address from which the host gets the archive of that label
host_mirror() {
	# shellcheck disable=SC2016
	private_apt "host/$host_arch" apt-get indextargets --format '$(REPO_URI)' \
		'Origin: Debian' "Label: $1" | sed -n 1p
}

# suite_sources SUITE: its lines for sources.list
suite_sources() {
	local deb="deb [signed-by=$keyring]" mirror security=''

	mirror=${STMK_DEBIAN_MIRROR:-$(host_mirror Debian)}
	[[ $mirror ]] || apt_failed "host/$host_arch" \
		"apt reaches no mirror of Debian: check the network, or put one's address in STMK_DEBIAN_MIRROR"
	[[ -e $keyring ]] || die "$keyring is missing: install debian-archive-keyring"
	echo "$deb $mirror $1 main"
	if [[ $1 == sid ]]; then
		# At times the backports have a newer kernel than sid has.
		echo "$deb $mirror stable-backports main"
	else
		# A host that follows sid has no source of security updates: try beside its mirror.
		[[ ${STMK_DEBIAN_MIRROR-} ]] || security=$(host_mirror Debian-Security)
		echo "$deb ${security:-${mirror%/}-security} $1-security main"
	fi
}

# apt_update FEED STATE
apt_update() {
	local suite=${1%/*} arch=${debian_arch[${1#*/}]} state=$2

	: >"$state/status"
	cat >"$state/apt.conf" <<-END
		#clear APT::Architectures;
		#clear APT::Default-Release;
		#clear APT::Update;
		#clear Acquire::IndexTargets::deb::DEP-11;
		APT::Architecture "$arch";
		APT::Architectures { "$arch"; };
		APT::Sandbox::User "$(id -un)";
		Acquire::Languages "none";
		Acquire::GzipIndexes "false";
		Acquire::Retries "3";
		Dir::State::Lists "$state/lists";
		Dir::State::extended_states "$state/extended_states";
		Dir::State::status "$state/status";
		Dir::Cache "$state/cache";
		Dir::Cache::pkgcache "pkgcache.bin";
	END
	if [[ $suite != host ]]; then
		suite_sources "$suite" >"$state/sources.list"
		mkdir -p "$state/none"
		cat >>"$state/apt.conf" <<-END
			Dir::Etc::SourceList "$state/sources.list";
			Dir::Etc::SourceParts "$state/none";
			Dir::Etc::Preferences "/dev/null";
			Dir::Etc::PreferencesParts "$state/none";
		END
	fi
	# A source that fails may be one that we do not need: a missing package tells.
	step "fetching the package lists of $1" "$state/log" apt-get -c "$state/apt.conf" update || :
	touch "$state/updated"
}

# apt_failed FEED MESSAGE: Debian drops old versions, so the next try starts from new lists.
apt_failed() {
	rm -f "$cache/apt/${1/\//-}/updated"
	die "$2"
}

# apt_lacks FEED PACKAGE
apt_lacks() {
	apt_failed "$1" "apt finds no $2 in $1: guests need the network and a mirror of Debian"
}

# apt_newest FEED REGEX: of the packages whose names match, that with the highest version in it
apt_newest() {
	local names

	names=$(private_apt "$1" apt-cache pkgnames)
	grep -x -E "$2" <<<"$names" | sort -V | tail -n 1 || apt_lacks "$@"
}

# apt_field FEED PACKAGE FIELD
apt_field() {
	private_apt "$1" apt-cache show --no-all-versions "$2" | sed -n "s/^$3: //p" | grep . ||
		apt_lacks "$1" "$2"
}

# apt_dependency FEED PACKAGE REGEX: the dependencies of PACKAGE that match
apt_dependency() {
	apt_field "$1" "$2" Depends | tr -s ', ' '\n' | sed -E -n "/$3/p" | sort -u
}

# apt_closure FEED PACKAGE...: these and all that they depend on
apt_closure() {
	private_apt "$1" apt-get install --simulate --no-install-recommends "${@:2}" |
		sed -n 's/^Inst \([^ ]*\).*/\1/p' | grep . || apt_lacks "$1" "way to install ${*:2}"
}

# apt_unpack FEED DIR PACKAGE...
apt_unpack() {
	local feed=$1 dir=$2 what deb
	shift 2

	what=$*
	(($# < 6)) || what="$# packages"
	rm -rf "$dir/debs"
	mkdir -p "$dir/debs"
	(cd "$dir/debs" && step "downloading $what" log private_apt "$feed" apt-get download "$@") ||
		apt_failed "$feed" "the download failed; try again"
	for deb in "$dir"/debs/*.deb; do
		dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$dir" --no-same-owner --keep-directory-symlink
	done
	rm -r "$dir/debs"
}
