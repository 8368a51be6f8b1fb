# SPDX-License-Identifier: MIT
# Turns "readelf --debug-dump=info" into facts about stmk's types, values and functions.

BEGIN {
	# Callers pass these with their size, so they may grow at the end.
	growing = "^stmk_(options|stats|counts)$"
	# These are there to be put to use.
	spare = "^(reserved|pad)[0-9]*$"
}

/^ *<[0-9]+><[0-9a-f]+>:.*DW_TAG_/ {
	split($1, part, /[<>]/)
	id = at_depth[part[2]] = part[4]
	tag[id] = substr($NF, 9, length($NF) - 9)
	parent = at_depth[part[2] - 1]
	child[parent, ++children[parent]] = id
}

$2 ~ /^DW_AT_/ {
	key = substr($2, 7)
	sub(/:$/, "", key)
	value = $0
	sub(/.*[:)] /, "", value)
	if (key == "type")
		gsub(/<0x|>.*/, "", value)
	attr[id, key] = value
}

function parameters(id,    i, list) {
	for (i = 1; i <= children[id]; i++)
		list = list (i > 1 ? ", " : "") type(attr[child[id, i], "type"])
	return "(" list ")"
}

function type(id,    inner) {
	if (id == "")
		return "void"
	if (attr[id, "name"] != "")
		return (tag[id] == "structure_type" ? "struct " : "") attr[id, "name"]
	inner = type(attr[id, "type"])
	if (tag[id] == "pointer_type")
		return inner " *"
	if (tag[id] == "const_type")
		return "const " inner
	if (tag[id] == "array_type")
		return inner "[" (attr[child[id, 1], "upper_bound"] + 1) "]"
	if (tag[id] == "subroutine_type")
		return inner " " parameters(id)
	return tag[id]
}

# The members of an unnamed structure or union count as those of the one around it.
function fields(id, prefix, base,    i, member, name, offset) {
	for (i = 1; i <= children[id]; i++) {
		member = child[id, i]
		name = attr[member, "name"]
		offset = base + attr[member, "data_member_location"]
		if (name == "")
			fields(attr[member, "type"], prefix, offset)
		else if (name !~ spare)
			print "field " prefix "." name ": " type(attr[member, "type"]) " at " offset
	}
}

END {
	for (id in tag) {
		name = attr[id, "name"]
		if (tag[id] == "enumerator" && (sub(/^value_/, "", name) || name ~ /^STMK_/)) {
			print "value " name ": " attr[id, "const_value"]
		} else if (tag[id] == "variable" && sub(/^function_/, "", name)) {
			print "function " name ": " type(attr[attr[id, "type"], "type"])
		} else if (name !~ /^stmk_/) {
			continue
		} else if (tag[id] == "typedef") {
			print "typedef " name ": " type(attr[id, "type"])
		} else if (tag[id] ~ /^(structure|union)_type$/ && children[id]) {
			if (name !~ growing)
				print "size " name ": " attr[id, "byte_size"]
			fields(id, name, 0)
		}
	}
}
