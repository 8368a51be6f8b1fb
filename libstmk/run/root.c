// SPDX-License-Identifier: MIT
/* stmk_root(), which needs only the public interface. */
#include <errno.h>
#include <stmk.h>

struct root {
	const char *name;
	size_t size;
	stmk_ref ref;
};

static int find_or_create(struct stmk_tx *tx, void *arg)
{
	struct root *root = arg;

	if (stmk_lookup(tx, root->name, &root->ref))
		return stmk_error(tx);
	if (root->ref)
		stmk_read(tx, root->ref, root->size);
	else if (stmk_alloc(tx, root->size, &root->ref))
		stmk_bind(tx, root->name, root->ref);
	return stmk_error(tx);
}

int stmk_root(struct stmk_region *region, const char *name, size_t size, stmk_ref *ref)
{
	struct root root = { name, size, STMK_NULL };
	int err = ref ? stmk_run(region, STMK_AUTO, find_or_create, &root) : -EINVAL;

	if (ref)
		*ref = err ? STMK_NULL : root.ref;
	return err;
}
