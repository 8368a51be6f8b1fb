/* SPDX-License-Identifier: GPL-2.0 */
/* The reader: libstmk/core/view.h and view.c. Every later writer follows it once it is overtaken. */

/* stmk_view_holds() */
inline check_gate()
{
	if
	:: !no_read_barrier -> smp_rmb(READER)
	:: else
	fi;
	load(READER, word, GATE);
	atomic { holds = word == gate; word = 0 }
}

inline load_gate(closed)
{
	do
	:: load_as(READER, gate, GATE, !no_gate_acquire);
		if
		:: !(gate & (closed)) -> break
		:: else
		fi
	od;
	skip
}

inline own_fence(when)
{
	if
	:: gate & (when) && !no_own_fence -> smp_mb(READER)
	:: else
	fi
}

/* Memory that is not a version may look like one, and the oldest is the most tempting. */
inline seek(from)
{
	load_as(READER, cell, from, !no_link_acquire);
	load(READER, stamp, BODY(cell));
	stamp = (stamp == UNSET || stamp == REUSED -> 0 : stamp)
}

/* Lowers @overtaken to the successor of the version that was read first. */
inline validate()
{
	seek(ENTRY(first));
	do
	:: holds && cell && stamp != got[first] ->
		overtaken = MIN(overtaken, stamp);
		seek(OLDER(cell));
		check_gate()
	:: else -> break
	od;
	skip
}

inline refresh()
{
	load_as(READER, view, CLOCK, !no_clock_acquire);
	load_as(READER, word, DRAINED, true);
	load(READER, overtaken, HORIZON);
	holds = true;
	if
	:: got[first] != NEVER && word <= first_at -> validate()
	:: else
	fi;
	atomic { view = MIN(view, overtaken - 1); overtaken = 0; cell = 0; stamp = 0 };
	if
	:: holds -> check_gate()
	:: else
	fi
}

/* Walks down to the first version within the view. */
inline seek_in_view()
{
	holds = true;
	do
	:: holds && stamp > view -> seek(OLDER(cell)); check_gate()
	:: else -> break
	od;
	skip
}

/* stmk_view_log() */
inline log_read()
{
	store(READER, LOG(head), LOG_ENTRY(object, stamp));
	head++;
	store_release(READER, HEAD, 2 * head + LIVE);
	own_fence(FENCE);
	if
	:: no_recheck -> holds = true
	:: else -> check_gate()
	fi;
	if
	:: !holds -> store(READER, LOG(head - 1), VOID)
	:: else
	fi
}

inline adopt()
{
	do
	:: word = LOOKS(gate);
		load_gate(CLOSED);
		stale = stale || word != LOOKS(gate);
		store_release(READER, OWNER_GATE, gate);
		if
		:: stale -> refresh()
		:: else -> holds = true
		fi;
		if
		:: holds -> break
		:: else
		fi
	od;
	stale = false
}

inline read_logged()
{
	do
	:: seek(ENTRY(object));
		holds = true;
		if
		:: stamp > view ->
			refresh();
			if
			:: holds -> seek(ENTRY(object)); seek_in_view()
			:: else
			fi;
			if
			:: holds -> check_gate()
			:: else
			fi
		:: else
		fi;
		if
		:: holds -> log_read()
		:: else
		fi;
		if
		:: holds -> break
		:: else -> atomic { cell = 0; stamp = 0 }; adopt()
		fi
	od;
	first_at = (object == first -> head - 1 : first_at)
}

inline read_snapshot()
{
	do
	:: seek(ENTRY(object));
		seek_in_view();
		if
		:: holds -> check_gate()
		:: else
		fi;
		if
		:: holds -> break
		:: else -> atomic { cell = 0; stamp = 0 }; load_gate(0)
		fi
	od;
	skip
}

inline begin_logged()
{
	load_gate(0);
	gate = gate & ~(CLOSED | REORDERING);
	load_as(READER, view, CLOCK, !no_clock_acquire);
	store_release(READER, OWNER_GATE, gate);
	store_release(READER, HEAD, LIVE)
}

inline begin_snapshot()
{
	do
	:: load_gate(REORDERING);
		load_as(READER, view, CLOCK, !no_clock_acquire);
		store_release(READER, SNAPSHOT, view + 1);
		/* note_snapshot(), for the one stamp that can be in the way. */
		if
		:: reordering && view == 1 && !memory[NOTED] -> store_release(READER, NOTED, true)
		:: else
		fi;
		own_fence(FENCE | CLOSED);
		if
		:: no_recheck -> holds = true
		:: else -> check_gate()
		fi;
		if
		:: holds -> break
		:: else
		fi
	od;
	skip
}

/* The caller follows the pointer that a read gave. */
inline use(o)
{
	load(READER, word, BODY(held[o]));
	atomic { ASSERT(pointers_stay_good, held[o] && word == got[o]); word = 0 }
}

proctype reader()
{
	byte gate, view, head, first, first_at, object, overtaken, cell, stamp, word;
	byte held[OBJECTS];
	bool holds, stale;

	if
	:: snapshots -> begin_snapshot()
	:: else -> begin_logged()
	fi;
	atomic {
		if
		:: first = X
		:: first = Y
		fi;
		object = first
	};
	do
	:: got[object] == NEVER ->
		if
		:: snapshots -> read_snapshot()
		:: else -> read_logged()
		fi;
		atomic {
			held[object] = cell;
			got[object] = stamp;
			object = 1 - object;
			cell = 0;
			stamp = 0
		}
	:: else -> break
	od;
	use(X);
	use(Y);
	if
	:: snapshots -> store_release(READER, SNAPSHOT, 0)
	:: else -> store_release(READER, HEAD, 2 * head)
	fi
}
