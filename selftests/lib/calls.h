/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Turns any bytes into calls on one region, and into scribbles on the caller's own
 * slots. Most of the calls make sense, so that random bytes get far. Both the
 * engine's fuzzer and the module's use this, each with a host of its own.
 */
#ifndef CALLS_H
#define CALLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <linux/stmk_layout.h>

/* Slot 0 is honest, and checks that nothing the others do changes its snapshot. */
#define CALLS_SLOTS	6
/* In place of a slot. */
#define CALLS_REGION	CALLS_SLOTS
#define CALLS_REFS	8

struct calls_host {
	/* Gives the new slot's page, or NULL. */
	struct stmk_slot_page *(*open)(unsigned int slot, bool writable);
	void (*close)(unsigned int slot);
	/* Fills in the slot's number. Gives 0 or a negative errno. */
	int (*ioctl)(unsigned int slot, unsigned int cmd, void *args);
	/* Does something that only this host can. */
	void (*other)(void);
	/* An address that cannot be used. */
	uint64_t (*bad_address)(void);
	int eventfd;
};

void calls_start(const struct calls_host *host, const uint8_t *data, size_t size);
/* Makes a call or a few, and says whether bytes remain. The host may call it from a call. */
bool calls_step(void);
/* Closes the slots. */
void calls_finish(void);

/* The next byte, or 0 after the last. */
unsigned int calls_byte(void);
/* A number that may mean something in a slot: a stamp, a position, a ref. */
uint64_t calls_word(void);
/* Reports a finding and aborts. */
void calls_fail(const char *what) __attribute__((noreturn));

#endif /* CALLS_H */
