// SPDX-License-Identifier: GPL-2.0
/* Fetching a single page synchronously, for quasi-copies, direct reads and contended files. */
#include "inode/waited.h"
#include "read/fetch.h"
#include "read/flight.h"

static int fill_folio(struct file *file, struct folio *folio)
{
	int err = folio_lock_killable(folio);

	if (err)
		return err;
	if (!folio->mapping || folio_test_uptodate(folio))
		folio_unlock(folio);
	else
		err = file->f_mapping->a_ops->read_folio(file, folio) ?:
		      folio_wait_locked_killable(folio);
	if (err || folio_test_uptodate(folio))
		return err;
	return folio->mapping ? -EIO : AOP_TRUNCATED_PAGE;
}

/* This avoids read_mapping_folio(), whose wait for another reader's fetch cannot be killed. */
static struct folio *fetch_page(struct file *file, pgoff_t index)
{
	struct folio *folio;
	int err;

	do {
		folio = __filemap_get_folio(file->f_mapping, index, FGP_CREAT | FGP_FOR_MMAP,
					    mapping_gfp_mask(file->f_mapping));
		if (IS_ERR(folio) || folio_test_uptodate(folio))
			return folio;
		err = fill_folio(file, folio);
		if (err)
			folio_put(folio);
	} while (err == AOP_TRUNCATED_PAGE);
	return err ? ERR_PTR(err) : folio;
}

struct folio *coop_fetch_page(struct file *file, pgoff_t index)
{
	struct coop_object *obj = coop_object(file_inode(file));
	struct coop_stopwatch watch = coop_stopwatch_start(obj);
	struct folio *folio = fetch_page(file, index);

	coop_stopwatch_stop(watch, obj, coop_handle(file)->job);
	return folio;
}

/* Returns 0, -EAGAIN if commits overtook the fetch, or another negative errno. */
static int try_page(struct file *file, pgoff_t index)
{
	struct coop_object *obj = coop_object(file_inode(file));
	unsigned int errors = READ_ONCE(obj->read.errors);
	struct folio *folio = fetch_page(file, index);

	if (folio == ERR_PTR(-EIO) && !coop_fetch_error_since(file, errors) && coop_contended(obj))
		return -EAGAIN;
	if (!IS_ERR(folio))
		folio_put(folio);
	return PTR_ERR_OR_ZERO(folio);
}

int coop_fetch_between_commits(struct file *file, pgoff_t index)
{
	struct coop_object *obj = coop_object(file_inode(file));
	int tries = 0, err = try_page(file, index);
	struct coop_history history = {};

	if (err == -EAGAIN &&
	    !coop_ask_history(coop_object_home(obj), &history, COOP_PAUSE, true)) {
		/* Commits that began before the pause can still overtake the fetch. */
		do
			err = try_page(file, index);
		while (err == -EAGAIN && tries++ < COOP_RESTARTS_MAX);
		coop_ask_history(coop_object_home(obj), &history, COOP_RESUME, true);
	}
	return err == -EAGAIN ? -EIO : err;
}
