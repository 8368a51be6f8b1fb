// SPDX-License-Identifier: GPL-2.0 OR MIT
/* What the KUnit tests call. The module exports nothing otherwise. */
#include "engine/collect/collect.h"
#include "engine/graph/walk.h"
#include "engine/transaction/supply.h"
#include "env.h"

#if IS_ENABLED(CONFIG_STMK_KUNIT_TEST)
#include <kunit/visibility.h>

/* Not beside each function, as is usual, since the engine is also built in userspace. */
#define FOR_TESTS(symbol)	EXPORT_SYMBOL_IF_KUNIT(symbol)

FOR_TESTS(stmk_env_create);
FOR_TESTS(stmk_env_destroy);
FOR_TESTS(stmk_slot_open);
FOR_TESTS(stmk_slot_close);
FOR_TESTS(stmk_slot_ioctl);
FOR_TESTS(stmk_collect_look);
FOR_TESTS(stmk_collect_all);
FOR_TESTS(stmk_engine_idle);
FOR_TESTS(stmk_mutex_wait);
FOR_TESTS(stmk_unlock_and_run_chores);
FOR_TESTS(stmk_supply);
FOR_TESTS(stmk_runs_find);
FOR_TESTS(stmk_runs_mark);
FOR_TESTS(stmk_store_trim);
FOR_TESTS(stmk_store_read);
FOR_TESTS(stmk_store_write);
FOR_TESTS(stmk_heap_alloc);
FOR_TESTS(stmk_heap_alloc_at);
FOR_TESTS(stmk_heap_free);
FOR_TESTS(stmk_table_reserve);
FOR_TESTS(stmk_table_release);
FOR_TESTS(stmk_node_init);
FOR_TESTS(stmk_graph_add_node);
FOR_TESTS(stmk_graph_add_edge);
FOR_TESTS(stmk_graph_add_writer);
FOR_TESTS(stmk_graph_add_read);
FOR_TESTS(stmk_graph_writer);
FOR_TESTS(stmk_graph_sort);
FOR_TESTS(stmk_graph_prune);
FOR_TESTS(stmk_graph_reap);
FOR_TESTS(stmk_readers_next);
FOR_TESTS(stmk_windows_add);
FOR_TESTS(stmk_walk_start);
FOR_TESTS(stmk_walk_has_writer);
#endif
