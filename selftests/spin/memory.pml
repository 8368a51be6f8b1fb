/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Memory for two CPUs, where each word is written by only one of them.
 *
 * A CPU's stores go into its history, in program order. The other CPU has a view:
 * how much of that history it is bound to see. Its loads may return any store to the
 * word from the view on, so stores arrive late and out of order, and loads run early.
 * Only a release that is read by an acquire, or a pair of barriers, moves the view.
 * No dependency orders anything. A load is never put off past a later store.
 *
 * With @tso every store is a release and every load an acquire. That leaves only
 * the delayed stores of x86.
 *
 * Define WORDS, and HISTORY, the most stores that a CPU makes, before including this.
 */
#define OTHER(cpu)	(1 - (cpu))
#define MAX(a, b)	((a) > (b) -> (a) : (b))
#define MIN(a, b)	((a) < (b) -> (a) : (b))

typedef cpu_memory {
	byte word[HISTORY + 1];		/* the history counts from 1 */
	byte value[HISTORY + 1];
	byte brings[HISTORY + 1];	/* the view that acquiring this store gives */
	byte stores;
	byte barrier;			/* stores before the last smp_wmb() or smp_mb() */
	byte fenced;			/* stores before the last smp_mb() */
	byte view;			/* of the other CPU's history */
	byte loaded;			/* the view that an smp_rmb() would give */
};

bool tso;
cpu_memory cpus[2];
byte memory[WORDS];	/* as the word's writer sees it */
byte oldest[WORDS];	/* the oldest store that its reader may still load; 0 is at_first */
byte newest[WORDS];
hidden byte at_first[WORDS];
hidden byte scan, bound;
byte address;		/* of the access under way: spin garbles an inline's longer arguments */

inline set_up(w, v)
{
	memory[w] = v;
	at_first[w] = v
}

inline append(cpu, release)
{
	cpus[cpu].stores++;
	scan = cpus[cpu].stores;
	newest[address] = scan;
	cpus[cpu].word[scan] = address;
	cpus[cpu].value[scan] = memory[address];
	cpus[cpu].brings[scan] = (release || tso -> scan : cpus[cpu].barrier);
	address = 0
}

/* Binds @cpu to see the first @bound stores of the other. */
inline advance(cpu)
{
	do
	:: cpus[cpu].view < bound ->
		cpus[cpu].view++;
		scan = cpus[OTHER(cpu)].word[cpus[cpu].view];
		oldest[scan] = MAX(oldest[scan], cpus[cpu].view)
	:: else -> break
	od;
	cpus[cpu].loaded = MAX(cpus[cpu].loaded, cpus[cpu].view)
}

inline next_store(cpu)
{
	do
	:: oldest[address]++;
		if
		:: cpus[OTHER(cpu)].word[oldest[address]] == address -> break
		:: else
		fi
	od;
	skip
}

/* Loads the oldest store allowed, or any later one. */
inline pick(cpu, to, acquire)
{
	do
	:: d_step { oldest[address] < newest[address] -> next_store(cpu) }
	:: true -> break
	od;
	skip;
	d_step {
		scan = oldest[address];
		to = (scan -> cpus[OTHER(cpu)].value[scan] : at_first[address]);
		bound = cpus[OTHER(cpu)].brings[scan];
		cpus[cpu].loaded = MAX(cpus[cpu].loaded, bound);
		bound = (acquire || tso -> bound : 0);
		advance(cpu);
		address = 0
	}
}

#define store_as(cpu, w, v, release) \
	d_step { address = w; memory[address] = v; append(cpu, release) }
#define load_as(cpu, to, w, acquire)	atomic { address = w; pick(cpu, to, acquire) }

#define store(cpu, w, v)		store_as(cpu, w, v, false)
#define store_release(cpu, w, v)	store_as(cpu, w, v, true)
#define load(cpu, to, w)		load_as(cpu, to, w, false)

inline smp_rmb(cpu)
{
	d_step { bound = cpus[cpu].loaded; advance(cpu) }
}

inline smp_wmb(cpu)
{
	cpus[cpu].barrier = cpus[cpu].stores
}

inline smp_mb(cpu)
{
	d_step {
		cpus[cpu].barrier = cpus[cpu].stores;
		cpus[cpu].fenced = cpus[cpu].stores;
		bound = MAX(cpus[cpu].loaded, cpus[OTHER(cpu)].fenced);
		advance(cpu)
	}
}
