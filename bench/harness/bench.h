/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The benchmark runs workloads on systems. A system is stmk in one of its modes, or a peer such
 * as LMDB. One workload on one system is a "subject". A subject's data lasts over all its runs,
 * and is checked after each. Documentation/performance.rst has the method.
 *
 * The folders are layers. From the bottom up: harness/ runs workers and keeps results,
 * workloads/ says what they do, and systems/ does it on each system. The catalogues, workloads.c
 * and systems.c, list those. report/ makes the tables, and main.c drives it all.
 */
#ifndef BENCH_H
#define BENCH_H

#include <stmk.h>

#include "util.h"

#define WORKERS_MAX	256
/* The systems that run every body in one mode. */
#define MODES		"restart,reorder,rollback,forward,auto,auto-may"

enum setting {
	SETTING_MODEL,	/* the engine in this process, and a null ioctl for each entry into it */
	SETTING_MODULE,	/* /dev/stm */
	SETTING_GUEST,	/* /dev/stm, in an emulated guest */
	NR_SETTINGS,
};

struct options {
	enum setting setting;
	/* This and the next two are lists with commas, or NULL for the usual. */
	const char *workloads;
	const char *systems;
	const char *workers;
	double duration;
	unsigned int repeats;
	/* If not 0, each worker makes this many, and there is no duration. */
	unsigned long steps;
	unsigned int shrink;	/* divides the large sizes */
};

extern struct options options;
extern const char *const setting_names[NR_SETTINGS];

/**
 * struct system - a peer, or one way to use stmk
 * @name:       in options and results
 * @bank:       how it keeps accounts, if it can
 * @map:        how it keeps an ordered map, if it can
 * @is_stmk:    it is stmk, and so can run every workload
 * @write_mode: the mode for bodies that write
 * @read_mode:  the mode for bodies that only read
 * @threads:    its workers must be threads, since it cannot work between processes
 * @bare:       the model without its null ioctl
 */
struct system {
	const char *name;
	const struct bank_ops *bank;
	const struct map_ops *map;
	bool is_stmk;
	unsigned int write_mode;
	unsigned int read_mode;
	bool threads;
	bool bare;
};

/*
 * A workload's rate counts its MAIN transactions. In some workloads other workers make updates
 * meanwhile, which are counted as BESIDE.
 */
enum kind { MAIN, BESIDE, NR_KINDS };

struct tally {
	uint64_t done[NR_KINDS];
	uint64_t attempts;	/* how often the body of a MAIN transaction was started */
	uint64_t checksum;	/* what the transactions should have added to the data's checksum */
	uint64_t longest_hold;	/* of the region's lock, in ns; only measure_holds() sets it */
};

/**
 * struct subject - a workload on a system
 * @workload: what the workers do
 * @system:   what they do it on
 * @region:   NULL unless the system is stmk
 * @state:    the workload's data, from allocate(); it is set up before any worker starts
 * @total:    the counts of all its runs so far
 */
struct subject {
	const struct workload *workload;
	const struct system *system;
	struct stmk_region *region;
	void *state;
	struct tally total;
};

/* Workers are kept in shared memory. Each has its own cache lines, so as not to slow the others. */
struct worker {
	struct tally tally;
	struct subject *subject;
	void *own;		/* from attach() */
	uint64_t random;
	unsigned int id;
} __attribute__((aligned(128)));

/* Any of these may be NULL. They return no errors: they end the program if something is wrong. */
struct workload_ops {
	void (*create)(struct subject *subject);
	void (*attach)(struct worker *worker);
	void (*step)(struct worker *worker);
	void (*detach)(struct worker *worker);
	void (*check)(struct subject *subject);
	/* Adds results of its own, after a run. */
	void (*report)(struct subject *subject, unsigned int workers);
	void (*destroy)(struct subject *subject);
};

/* Unless the options say otherwise, each of @systems runs with each number in @workers. */
struct lineup {
	const char *systems;
	const char *workers;
};

enum group { GROUP_BASE, GROUP_PEERS, GROUP_MODES, GROUP_SCALE };

/**
 * struct workload - an entry of the catalogue
 * @name:    in options and results
 * @about:   for --list
 * @group:   which tables have it
 * @ops:     its code
 * @size:    a parameter for that code, such as a number of keys
 * @lineups: what it usually runs on; the list ends with an empty one
 */
struct workload {
	const char *name;
	const char *about;
	enum group group;
	const struct workload_ops *ops;
	unsigned long size;
	struct lineup lineups[5];
};

/* workloads.c and systems.c; both end with a NULL name */
extern const struct workload workloads[];
extern const struct system systems[];

#define for_each_workload(w)	for (w = workloads; w->name; w++)
#define for_each_system(s)	for (s = systems; s->name; s++)

extern const struct workload_ops null_ioctl_ops, lookup_ops, transfer_ops, mixed_ops, think_ops,
	audit_ops, get_ops, put_ops, scan_ops, tree_ops, travel_ops, maze_ops, counter_ops,
	graph_ops, quote_ops, late_ops, early_ops, objects_ops, handles_ops, writes_ops,
	memory_ops, latency_ops, lock_ops;

/* schedule.c */
bool run_workload(const struct workload *workload);

/* holds.c */
void holds_watch(void);
void holds_unwatch(void);
uint64_t holds_take_longest(void);

/* machine.c */
char *describe_conditions(void);

/* measure.c */
void measure(struct subject *subject, unsigned int nr_workers);
void measure_holds(struct subject *subject, unsigned int nr_workers);

/* model.c */
void model_select(const struct system *system);
void model_leave(void);

/* region.c */
struct stmk_region *region_open(void);
struct stmk_stats region_stats(struct stmk_region *region);
void must_run(struct subject *subject, unsigned int mode, stmk_body *body, void *arg);
void objects_create(struct subject *subject, stmk_ref *refs, size_t count, size_t size,
		    void (*fill)(void *object, size_t index));

static inline size_t shrunk(size_t size)
{
	return size / options.shrink ?: 1;
}

/* Counts a finished transaction, for the parent to sample. */
static inline void count(struct worker *worker, enum kind kind, uint64_t n)
{
	__atomic_store_n(&worker->tally.done[kind], worker->tally.done[kind] + n, __ATOMIC_RELAXED);
}

static inline uint32_t pick(struct worker *worker, uint32_t limit)
{
	return random_below(&worker->random, limit);
}

static inline void run_as(struct worker *worker, unsigned int mode, stmk_body *body, void *arg)
{
	int err = stmk_run(worker->subject->region, mode, body, arg);

	if (err)
		die("a transaction failed: %s", stmk_strerror(err));
}

static inline void run_writer(struct worker *worker, stmk_body *body, void *arg)
{
	run_as(worker, worker->subject->system->write_mode, body, arg);
}

static inline void run_reader(struct worker *worker, stmk_body *body, void *arg)
{
	run_as(worker, worker->subject->system->read_mode, body, arg);
}

#endif /* BENCH_H */
