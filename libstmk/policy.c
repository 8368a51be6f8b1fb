// SPDX-License-Identifier: MIT
#include "clock.h"
#include "tx.h"

#define LOSSES_FOR_PRIORITY	8
#define FIRST_LEASE_NS		(STMK_LEASE_MAX_NS >> 9)
#define BACK_OFF_NS		128

_Static_assert(STMK_RESTART == STMK_TX_RESTART && STMK_REORDER == STMK_TX_REORDER &&
	       STMK_READ_ONLY == STMK_TX_READ_ONLY && STMK_SNAPSHOT == STMK_TX_SNAPSHOT,
	       "modes go to the kernel as they are");

/* Rivals that lost together must not come back together. The clock's low bits are the dice. */
static void back_off(unsigned int losses)
{
	uint64_t now = stmk_now();
	uint64_t until = now + (now * 0x9e3779b97f4a7c15ULL >> 32) % (BACK_OFF_NS << losses);

	while (stmk_now() < until)
		cpu_relax();
}

int stmk_policy_begin(struct stmk_tx *tx, unsigned int mode, struct stmk_tries *tries)
{
	if (mode != STMK_AUTO)
		return stmk_tx_begin(tx, mode);
	if (unlikely(tries->losses >= LOSSES_FOR_PRIORITY)) {
		/* With priority, it lost only because its lease ran out. */
		tries->lease_ns = caa_min(2 * tries->lease_ns ?: FIRST_LEASE_NS, STMK_LEASE_MAX_NS);
		return stmk_tx_begin_first(tx, tries->age, tries->lease_ns);
	}
	if (unlikely(tries->losses))
		back_off(tries->losses);
	return stmk_tx_begin(tx, STMK_TX_RESTART);
}

void stmk_policy_ended(const struct stmk_tx *tx, struct stmk_tries *tries, bool lost)
{
	if (!lost)
		*tries = (struct stmk_tries){};
	else if (!tries->losses++)
		tries->age = tx->began;
}
