/* SPDX-License-Identifier: MIT */
/* A script is a history as people write it: a list of events. See Documentation/histories.rst. */
#ifndef HISTORY_SCRIPT_H
#define HISTORY_SCRIPT_H

#include <stdio.h>

#include "common/util.h"

#define SCRIPT_MAX_MIB		64
#define SCRIPT_MAX_BYTES	((size_t)SCRIPT_MAX_MIB << 20)
#define SCRIPT_MAX_NAME		255

/* Numbered as enum stmk_order, which recordings store. */
enum order { ORDER_REAL_TIME, ORDER_HANDLE, ORDER_NONE, NR_ORDERS };

/* Numbered as enum stmk_mode. */
enum mode {
	MODE_AUTO,
	MODE_RESTART,
	MODE_REORDER,
	MODE_ROLLBACK,
	MODE_FORWARD,
	MODE_READ_ONLY,
	MODE_SNAPSHOT,
	NR_MODES,
	MODE_UNSTATED = NR_MODES,
};

extern const char *const order_names[NR_ORDERS];
extern const char *const mode_names[NR_MODES];

#define NOT_AN_ORDER "'%s' is not an order; there are real-time, handle and none"
#define NOT_A_MODE \
	"'%s' is not a mode; try auto, restart, reorder, rollback, forward, read-only, snapshot"

/* Returns the index of @word in @names, or -1. Case is ignored, and hyphens may be left out. */
int find_word(const char *word, const char *const *names, int count);

enum tx_status { TX_LIVE, TX_PENDING, TX_COMMITTED, TX_ABORTED };

enum event_kind { EVENT_BEGIN, EVENT_READ, EVENT_WRITE, EVENT_COMMIT, EVENT_ABORT, EVENT_GC };

enum answer {
	ANSWER_GIVEN,		/* r1(x,5) c1 gc(2), and events that take no answer */
	ANSWER_REFUSED,		/* r1(x,A) c1(A) */
	ANSWER_OPEN,		/* r1(x) c1(?) gc */
};

struct event {
	int64_t value;
	uint32_t tx;		/* NIL for EVENT_GC */
	uint32_t object;
	uint32_t line, column;
	uint8_t kind;
	uint8_t answer;
};

struct script_tx {
	uint64_t number;
	uint32_t on;		/* the transaction named by on=, or NIL */
	uint32_t handle;	/* the first transaction on its handle */
	uint8_t mode;
	uint8_t status;
};

struct script {
	enum order order;
	struct event *events;
	struct script_tx *txs;
	char **objects;
	uint32_t nr_events, nr_txs, nr_objects;
};

/* Why input was refused. @line is 0 if no one place is at fault. Columns count characters. */
struct input_error {
	uint32_t line, column;
	char cause[512];
};

/* Fills @error and returns -1. */
int input_fail(struct input_error *error, uint32_t line, uint32_t column, const char *format, ...)
	__printf(4, 5);

/* These return 0, or -1 with @error filled and nothing to free. @data may be any bytes. */
int script_parse(const void *data, size_t size, struct script *script, struct input_error *error);
/* @path "-" is standard input. */
int script_load(const char *path, struct script *script, struct input_error *error);
void script_free(struct script *script);

/* Prints an event as script_parse() takes it. */
void script_put_event(FILE *out, const struct script *script, const struct event *event);

#endif
