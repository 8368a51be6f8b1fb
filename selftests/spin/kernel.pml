/* SPDX-License-Identifier: GPL-2.0 */
/* The committer, the gate and the collector: commit.c, look.c, drain.c and collect.c. */

byte drained_read[OBJECTS] = NEVER;	/* the stamp of each visible read */
byte horizon = NEVER;
byte drained;
byte snapshot;		/* as the last look found it */
bool live;
bool cut;
bool freed[CELLS];

#define CELL_OF(o, stamp)	((stamp) == 0 -> X0 + (o) : ((o) == Y -> Y1 : X1 + 2 * ((stamp) - 1)))

inline publish_horizon(stamp)
{
	if
	:: stamp < horizon -> horizon = stamp; store(KERNEL, HORIZON, horizon)
	:: else
	fi
}

inline link(o, cell, stamp)
{
	store(KERNEL, BODY(cell), stamp);
	store(KERNEL, OLDER(cell), memory[ENTRY(o)]);
	store_release(KERNEL, ENTRY(o), cell);
	/* stmk_overtake() */
	if
	:: drained_read[o] != NEVER -> publish_horizon(stamp)
	:: else
	fi
}

inline drain_entry()
{
	load(KERNEL, word, LOG(drained));
	d_step {
		if
		:: word != VOID ->
			cell = CELL_OF(LOG_OBJECT(word), LOG_STAMP(word));
			ASSERT(drained_reads_are_kept, !freed[cell]);
			drained_read[LOG_OBJECT(word)] = LOG_STAMP(word);
			/* The first successor, which the engine finds in the journal. */
			word = (cell == X0 && memory[BODY(X1)] != UNSET -> 1 :
				(cell == X1 && memory[BODY(X2)] != UNSET -> 2 :
				 (cell == Y0 && memory[BODY(Y1)] != UNSET -> 1 : NEVER)))
		:: else -> word = NEVER
		fi;
		cell = 0;
		drained++
	};
	publish_horizon(word)
}

inline drain()
{
	load_as(KERNEL, word, HEAD, true);
	atomic { live = word & LIVE; end = word / 2 };
	/* ends_in_doubt() */
	load_as(KERNEL, word, OWNER_GATE, true);
	if
	:: end > drained && LOOKS(word) != LOOKS(memory[GATE]) && !no_doubt -> end--
	:: else
	fi;
	do
	:: drained < end -> drain_entry()
	:: else -> break
	od
}

inline look_begin(closed)
{
	store_release(KERNEL, GATE, memory[GATE] | closed);
	smp_mb(KERNEL);
	if
	:: !(memory[GATE] & FENCE) && !no_forced_fence ->
		/* The interrupt finds the reader at any point. */
		smp_mb(READER);
		smp_mb(KERNEL)
	:: else
	fi;
	if
	:: snapshots ->
		load_as(KERNEL, snapshot, SNAPSHOT, true);
		load_as(KERNEL, word, NOTED, true);
		cut = word
	:: else -> drain()
	fi;
	atomic { word = 0; end = 0 }
}

inline look_end()
{
	if
	:: drained != memory[DRAINED] -> store_release(KERNEL, DRAINED, drained)
	:: else
	fi;
	store_release(KERNEL, GATE,
		      ((memory[GATE] & ~(CLOSED | REORDERING)) + LOOK) | (own_fences -> FENCE : 0))
}

/* stmk_plan_keeps() */
#define READS_AS_OF	(snapshots -> snapshot : (live -> horizon : 0))
#define KEEPS(stamp, above) (stamp < READS_AS_OF && READS_AS_OF <= above)

inline unlink(old, stamp, above, upper, lower)
{
	if
	:: !KEEPS(stamp, above) -> store(KERNEL, OLDER(upper), lower); freed[old] = true
	:: else
	fi
}

inline reuse(cell)
{
	if
	:: freed[cell] -> store(KERNEL, BODY(cell), REUSED)
	:: else
	fi
}

inline sweep()
{
	if
	:: two_commits -> unlink(X1, 1, 2, X2, X0)
	:: else
	fi;
	cell = (freed[X1] -> X2 : X1);
	unlink(X0, 0, 1, cell, 0);
	unlink(Y0, 0, 1, Y1, 0);
	/* stmk_gate_reuse() */
	store_release(KERNEL, GATE, memory[GATE] + REUSE);
	if
	:: !no_reuse_barrier -> smp_wmb(KERNEL)
	:: else
	fi;
	reuse(X1);
	reuse(X0);
	reuse(Y0)
}

/* Stores arrive late anyway, so to make a run of them in one step hides nothing. */
inline commit_and_collect()
{
	atomic {
		link(X, X1, 1);
		link(Y, Y1, 1);
		store_release(KERNEL, CLOCK, 1);
		if
		:: two_commits -> link(X, X2, 2); store_release(KERNEL, CLOCK, 2)
		:: else
		fi
	};
	look_begin(CLOSED);
	atomic { look_end(); sweep() };
	/* This one may find an entry that came too late for the last. */
	if
	:: late_look -> look_begin(CLOSED)
	:: else
	fi
}

/*
 * Figure 4 of Keidar and Perelman. A writer of y has been overtaken by the writer
 * of x. It may commit in the past, unless somebody has read the new x and the old y.
 */
inline commit_in_the_past()
{
	atomic { link(X, X1, 1); store_release(KERNEL, CLOCK, 1) };
	look_begin(CLOSED | REORDERING);
	if
	:: !cut && !(drained_read[X] == 1 && drained_read[Y] == 0) ->
		reordered = true;
		link(Y, Y1, 2);
		/* stmk_roots_inherit() */
		word = (drained_read[Y] == 0 -> 1 : NEVER);
		publish_horizon(word);
		store_release(KERNEL, CLOCK, 2)
	:: else
	fi;
	look_end()
}

/* The region's lock makes one thread of them all. */
proctype kernel()
{
	byte word, cell, end;

	if
	:: own_fences -> look_begin(CLOSED); look_end()
	:: else
	fi;
	if
	:: reordering -> commit_in_the_past()
	:: else -> commit_and_collect()
	fi
}
