// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "snapshot.h"
#include "tally.h"

static void blame(struct tally *tally, uint64_t ref, double aborts)
{
	uint32_t at = map_add(&tally->index, ref, 0, tally->nr_objects);

	if (at == tally->nr_objects) {
		tally->objects = grow(tally->objects, at, sizeof(*tally->objects));
		tally->objects[tally->nr_objects++] = (struct fought){ .ref = ref };
	}
	tally->objects[at].aborts += aborts;
}

static void add_cause(struct tally *tally, int cause, const struct stmk_conflict_record *record)
{
	uint64_t fresh = record->count - tally->seen[cause];
	uint64_t samples = fresh < STMK_CONFLICT_REFS ? fresh : STMK_CONFLICT_REFS;

	for (uint64_t n = record->count - samples; n != record->count; n++)
		if (record->refs[n % STMK_CONFLICT_REFS])
			blame(tally, record->refs[n % STMK_CONFLICT_REFS], (double)fresh / samples);
	tally->aborts[cause] += fresh;
	tally->seen[cause] = record->count;
}

int tally_poll(struct tally *tally, struct stmk_region *region)
{
	struct stmk_conflict_record *records;
	int count = fetch_list(region, STMK_IOC_CONFLICTS, sizeof(*records), &records);

	if (count < 0)
		return count;
	if (!tally->seen) {
		tally->seen = xcalloc(count, sizeof(*tally->seen));
		tally->aborts = xcalloc(count, sizeof(*tally->aborts));
		tally->nr_causes = count;
	}
	for (int cause = 0; cause < tally->nr_causes; cause++)
		add_cause(tally, cause, &records[cause]);
	free(records);
	return 0;
}

static int compare_objects(const void *a, const void *b)
{
	const struct fought *x = a, *y = b;

	if (x->aborts != y->aborts)
		return x->aborts > y->aborts ? -1 : 1;
	return (x->ref > y->ref) - (x->ref < y->ref);
}

static void offer_name(const char *name, stmk_ref ref, void *arg)
{
	struct tally *tally = arg;

	for (size_t i = 0; i < tally->nr_objects; i++)
		if (tally->objects[i].ref == ref && !tally->objects[i].name)
			tally->objects[i].name = xasprintf("%s", name);
}

int tally_rank(struct tally *tally, struct stmk_region *region, size_t count)
{
	struct snapshot snapshot;
	int err;

	if (!tally->nr_objects)
		return 0;
	qsort(tally->objects, tally->nr_objects, sizeof(*tally->objects), compare_objects);
	if (tally->nr_objects > count)
		tally->nr_objects = count;
	err = snapshot_begin(&snapshot, region);
	err = err ?: snapshot_names(&snapshot, offer_name, tally);
	snapshot_end(&snapshot);
	return err == -EUCLEAN ? 0 : err;
}

void tally_reset(struct tally *tally)
{
	while (tally->nr_objects)
		free(tally->objects[--tally->nr_objects].name);
	map_free(&tally->index);
	for (int cause = 0; cause < tally->nr_causes; cause++)
		tally->aborts[cause] = 0;
}

void tally_free(struct tally *tally)
{
	tally_reset(tally);
	free(tally->objects);
	free(tally->aborts);
	free(tally->seen);
}
