// SPDX-License-Identifier: GPL-2.0
/* The catalogue of workloads. */
#include "harness/bench.h"

#define PEERS	"stmk,mutex,rwlock,lmdb,sqlite,libitm"

#define BANK(...) { { PEERS, "1,2" }, { "stmk", "16" }, { MODES, "2" }, __VA_ARGS__ }
#define PAPERS	{ MODES, "2,8,16" }

const struct workload workloads[] = {
	{ "null-ioctl", "an ioctl that does nothing",
	  GROUP_BASE, &null_ioctl_ops, 0, { { "stmk", "1" } } },
	{ "transfer", "moves money between 2 of 100,000 accounts",
	  GROUP_PEERS, &transfer_ops, 0, BANK({ "bare", "1" }) },
	{ "lookup", "reads 8 accounts",
	  GROUP_PEERS, &lookup_ops, 0, BANK({ "read-only", "1,2" }) },
	{ "lookup-each", "the same with a call for each, in place of stmk_read_many()",
	  GROUP_PEERS, &lookup_ops, 1, { { "stmk,read-only", "1,2" } } },
	{ "mixed", "95% lookups and 5% transfers",
	  GROUP_PEERS, &mixed_ops, 0, BANK({ "read-only", "2" }) },
	{ "think", "a transfer with 20 us of work inside",
	  GROUP_PEERS, &think_ops, 0, BANK() },
	{ "audit", "one worker sums all accounts, while the others transfer",
	  GROUP_PEERS, &audit_ops, 0, { { PEERS ",read-only", "2" } } },
	{ "map-get", "finds one of a million keys in an ordered map",
	  GROUP_PEERS, &get_ops, 1000000, { { "stmk,lmdb", "1,2" } } },
	{ "map-put", "replaces one key's value",
	  GROUP_PEERS, &put_ops, 1000000, { { "stmk,lmdb", "1,2" } } },
	{ "map-scan", "reads 100 keys in a row",
	  GROUP_PEERS, &scan_ops, 1000000, { { "stmk,lmdb", "1,2" } } },

	{ "tree", "8 searches, insertions and deletions in a red-black tree of 1,000 keys",
	  GROUP_MODES, &tree_ops, 0, { PAPERS } },
	{ "travel", "reserves the best of 100 offers, cancels, or changes the offers",
	  GROUP_MODES, &travel_ops, 0, { PAPERS } },
	{ "maze", "takes a job from a shared list, and routes a wire through a grid",
	  GROUP_MODES, &maze_ops, 0, { PAPERS } },
	{ "counter", "increments one shared counter, then works for 20 us",
	  GROUP_MODES, &counter_ops, 0, { PAPERS } },
	{ "graph", "adds an edge to one of 65,536 adjacency lists",
	  GROUP_MODES, &graph_ops, 0, { PAPERS } },
	{ "quote", "prices 64 items for 50 us and stores the quote, while prices change",
	  GROUP_MODES, &quote_ops, 0, { { MODES, "2,8" } } },
	{ "late", "200 us over 1,000 objects, of which the last 100 keep changing",
	  GROUP_MODES, &late_ops, 0, { { MODES, "2" } } },
	{ "early", "the same with the first 100, which change less often",
	  GROUP_MODES, &early_ops, 0, { { MODES, "2" } } },

	{ "objects-1M", "transfers, in a region of a million objects",
	  GROUP_SCALE, &objects_ops, 1000000, { { "stmk", "1" } } },
	{ "objects-10M", "and of 10 million",
	  GROUP_SCALE, &objects_ops, 10000000, { { "stmk", "1" } } },
	{ "handles-100", "transfers, beside 100 idle handles",
	  GROUP_SCALE, &handles_ops, 100, { { "stmk", "1" } } },
	{ "handles-1000", "and 1,000",
	  GROUP_SCALE, &handles_ops, 1000, { { "stmk", "1" } } },
	{ "writes-10k", "writes, in transactions of 10,000",
	  GROUP_SCALE, &writes_ops, 10000, { { "stmk", "1" } } },
	{ "writes-100k", "and of 100,000",
	  GROUP_SCALE, &writes_ops, 100000, { { "stmk", "1" } } },
	{ "memory", "what an empty region takes, and each object of 8 bytes",
	  GROUP_BASE, &memory_ops, 1000000, { { "stmk", "1" } } },
	{ "latency", "times the commit of each transfer",
	  GROUP_BASE, &latency_ops, 0, { { "stmk", "1,2" } } },
	{ "lock", "times each holding of the region's lock by transfers, in the model",
	  GROUP_BASE, &lock_ops, 0, { { "stmk", "1,2" } } },
	{}
};
