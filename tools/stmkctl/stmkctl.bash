# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# Completion for stmkctl. Commands and options come from its --help, names from its listings.

# _stmkctl_plain WORD: sets "plain" to WORD without its quoting, and runs nothing in it
_stmkctl_plain() {
	local word=$1

	case $word in
	\$\'*)
		word=${word#??}
		word=${word%\'}
		plain=${word@E}
		;;
	\'*) word=${word#?} && plain=${word%\'} ;;
	\"*) word=${word#?} && plain=${word%\"} ;;
	*)
		# shellcheck disable=SC2162
		IFS= read plain <<<"$word"
		;;
	esac
}

# _stmkctl_names ARGUMENT...: offers the names that stmkctl lists, quoted for the shell
_stmkctl_names() {
	local name plain

	_stmkctl_plain "$cur"
	while IFS= read -r -d '' name; do
		[[ $name == "$plain"* ]] || continue
		if [[ $cur == [\'\"]* ]]; then
			# Within an open quote, only what needs no other quoting.
			[[ $name == *[\'\"\\\$\`!]* || $name == *[^[:print:]]* ]] && continue
		else
			printf -v name %q "$name"
		fi
		COMPREPLY+=("${name#"$typed"}")
	done < <("$program" "$@" 2>/dev/null)
}

_stmkctl_words() {
	mapfile -t COMPREPLY < <(compgen "$@" -- "$cur")
}

_stmkctl_files() {
	compopt -o default 2>/dev/null
}

_stmkctl_value() {
	case $command:$1 in
	*:--order) _stmkctl_words -W 'real-time handle none' ;;
	*:--criterion) _stmkctl_words -W 'opacity conflict-opacity serializability' ;;
	replay:--mode) _stmkctl_words -W 'auto restart reorder rollback forward read-only snapshot' ;;
	*:--owner) [[ $typed ]] || _stmkctl_words -u ;;
	esac
}

# Readline also splits at : and =, which names may hold. Sets "words", "cur", and "typed",
# the part of "cur" that it will not replace.
_stmkctl_split() {
	local line=${COMP_LINE::COMP_POINT} word i

	for ((i = 0; i <= COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]}
		((i)) && [[ $line != [[:space:]]* ]] || words+=('')
		line=${line#"${line%%[^[:space:]]*}"}
		typed=${words[-1]}
		((i < COMP_CWORD)) || word=$line
		words[-1]+=$word
		line=${line:${#word}}
	done
	cur=${words[-1]}
	[[ $word != [:=] ]] || typed=$cur
}

_stmkctl() {
	local program=$1 words=() operands=() cur typed command help word plain option='' options=1

	COMPREPLY=()
	_stmkctl_split
	if ((${#words[@]} == 2)); then
		_stmkctl_words -W "--help $("$program" --help | sed -n 's/^  \([a-z]*\) .*/\1/p')"
		return
	fi
	command=${words[1]}
	help=$("$program" "$command" --help 2>/dev/null) || return 0

	for word in "${words[@]:2:${#words[@]}-3}"; do
		if [[ $option ]]; then
			option=
		elif ((options)) && [[ $word == -?* ]]; then
			[[ $word != -- ]] || options=0
			[[ $word != --check ]] || operands+=('')
			[[ $help != *"  $word "[[:upper:]]* ]] || option=$word
		else
			_stmkctl_plain "$word"
			operands+=("$plain")
		fi
	done

	if [[ $option ]]; then
		_stmkctl_value "$option"
	elif ((options)) && [[ $cur == --*=* ]]; then
		option=${cur%%=*} typed=${typed#*=} cur=${cur#*=}
		_stmkctl_value "$option"
	elif ((options)) && [[ $cur == -* ]]; then
		_stmkctl_words -W "--help $(sed -n 's/^  \(--[a-z-]*\).*/\1/p' <<<"$help")"
	else
		case $command:${#operands[@]} in
		rm:* | stat:* | gc:* | who:* | names:0 | get:0 | top:0 | dump:0 | graph:0 | resize:0)
			_stmkctl_names ls --null
			;;
		get:1) _stmkctl_names names --null -- "${operands[0]}" ;;
		check:* | replay:0 | dump:1 | restore:1) _stmkctl_files ;;
		esac
	fi
	return 0
}

complete -F _stmkctl stmkctl
