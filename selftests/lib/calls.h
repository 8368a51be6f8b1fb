/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The core of two fuzzers. It turns any bytes into ioctls on one region, and into stray writes
 * to the pages of the caller's own slots. Most of the calls make sense, so that random bytes get
 * deep into the engine. The engine's fuzzer and the module's each supply a struct calls_host,
 * which says how to make a call.
 */
#ifndef CALLS_H
#define CALLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <linux/stmk_layout.h>

/* Slot 0 keeps to the rules, and checks that nothing the others do changes its snapshot. */
#define CALLS_SLOTS	6
/* Stands in for a slot's number, in a call that goes to the region as a whole. */
#define CALLS_REGION	CALLS_SLOTS
#define CALLS_REFS	8

struct calls_host {
	/* Returns the new slot's page, or NULL. */
	struct stmk_slot_page *(*open)(unsigned int slot, bool writable);
	void (*close)(unsigned int slot);
	/*
	 * Puts the slot's real number in @args, and makes the call. Returns 0 or a negative
	 * errno.
	 */
	int (*ioctl)(unsigned int slot, unsigned int cmd, void *args);
	/* Does something that only this host can. */
	void (*other)(void);
	/* Returns an address that the call cannot access. */
	uint64_t (*bad_address)(void);
	int eventfd;
	/* The deadline for a wait in turns. Only a host that fakes the time can afford one. */
	uint64_t sleep_until;
};

void calls_start(const struct calls_host *host, const uint8_t *data, size_t size);
/*
 * Makes a call or a few, and returns whether any bytes remain. The host may call this again from
 * within an ioctl, to play another process that runs meanwhile.
 */
bool calls_step(void);
/* Closes the slots. */
void calls_finish(void);

/* The next byte, or 0 after the last. */
unsigned int calls_byte(void);
/* Returns a number that could mean something in a slot's page: a stamp, a position or a ref. */
uint64_t calls_word(void);
/* Reports a finding and aborts. */
void calls_fail(const char *what) __attribute__((noreturn));

#endif /* CALLS_H */
