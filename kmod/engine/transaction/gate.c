// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A reader appends to its log and then checks the gate, with no fence in between. So the
 * kernel forces that fence on it. After that, either the kernel sees the reader's entry,
 * or the reader sees that the gate is closed and reads again.
 */
#include "gate.h"

/* A region may force a fence this often on average, and in a burst of this length. */
#define FENCE_COST_NS	(250 * NSEC_PER_USEC)
#define FENCE_BURST_NS	(64 * FENCE_COST_NS)

static void set_gate(struct stmk_engine *engine, u64 value)
{
	stmk_assert_locked(engine);
	engine->gate.value = value;
	/* Pairs with the readers' acquire: they see the marks, versions and clock of the look. */
	smp_store_release(&engine->header->gate, value);
}

/* While STMK_GATE_FENCE is clear, the fence for the next look has been booked already. */
void stmk_gate_init(struct stmk_engine *engine)
{
	engine->header->has_fences = stmk_env_has_fences(engine->store.env);
	set_gate(engine, stmk_env_book_fence(engine->store.env) ? 0 : STMK_GATE_FENCE);
}

/*
 * Returns whether readers must fence for themselves once the gate opens again. They must
 * if looks come too often, or if the owner's quota has no forced fence for the next one.
 */
bool stmk_gate_close(struct stmk_engine *engine, bool reordering)
{
	struct stmk_gate *gate = &engine->gate;
	bool readers_fence = gate->value & STMK_GATE_FENCE;
	s64 credit;
	u64 now;

	set_gate(engine, gate->value | STMK_GATE_CLOSED | (reordering ? STMK_GATE_REORDERING : 0));
	engine->store.urgent = true;
	now = ktime_get_ns();
	if (readers_fence)
		smp_mb();	/* pairs with theirs, between the log and the gate */
	else
		stmk_env_fence(engine->store.env);

	credit = gate->credit + min_t(u64, now - gate->closed_at, FENCE_BURST_NS);
	credit = min_t(s64, credit, FENCE_BURST_NS);
	gate->credit = max_t(s64, credit - FENCE_COST_NS, 0);
	gate->closed_at = now;
	return credit < (readers_fence ? FENCE_BURST_NS : FENCE_COST_NS) ||
	       !stmk_env_book_fence(engine->store.env);
}

/*
 * A look was made for a call that failed all the same. Such looks get far fewer forced fences,
 * so that a member which keeps trying cannot keep interrupting every CPU.
 */
void stmk_gate_charge_vain_look(struct stmk_engine *engine)
{
	stmk_assert_locked(engine);
	engine->gate.credit = max_t(s64, engine->gate.credit - FENCE_BURST_NS / 2, -FENCE_BURST_NS);
}

/*
 * Within a look, forces a fence if closing the gate did not. Some readers do not fence for
 * themselves even when the gate says so. Fails if the owner's quota has none to give.
 */
bool stmk_gate_force_fence(struct stmk_engine *engine)
{
	stmk_assert_locked(engine);
	if (!(engine->gate.value & STMK_GATE_FENCE))
		return true;
	if (!stmk_env_book_fence(engine->store.env))
		return false;
	stmk_env_fence(engine->store.env);
	return true;
}

void stmk_gate_open(struct stmk_engine *engine, bool readers_fence)
{
	u64 value = engine->gate.value;

	WRITE_ONCE(engine->header->has_fences, stmk_env_has_fences(engine->store.env));
	engine->store.urgent = false;
	value &= ~(STMK_GATE_CLOSED | STMK_GATE_REORDERING | STMK_GATE_FENCE);
	set_gate(engine, (value + STMK_GATE_LOOK) | (readers_fence ? STMK_GATE_FENCE : 0));
}

/* Call between unlinking versions and freeing them, to warn readers that are in the lists. */
void stmk_gate_reuse(struct stmk_engine *engine)
{
	u64 value = engine->gate.value;

	set_gate(engine, (value & ~0xffffffffULL) | lower_32_bits(value + STMK_GATE_REUSE));
	/* Pairs with the barrier before a reader's check: seeing the reuse, it sees the gate. */
	smp_wmb();
}
