// SPDX-License-Identifier: GPL-2.0
/*
 * Loading, reusing and releasing snapshots. A load reads the whole file and then verifies that no
 * write overlapped it. If a write did, it tries again and has the root delay new commits.
 */
#include <linux/fadvise.h>
#include <linux/sched/signal.h>

#include "coherence/check.h"
#include "coherence/commit.h"
#include "inode/folio.h"
#include "nfs/inode.h"
#include "quasi/snapshot.h"
#include "quasi/stamp.h"
#include "read/fetch.h"
#include "trace.h"

/* How long an open keeps trying for a consistent version before it is read as urgent. */
#define LOAD_TIMEOUT	(5 * HZ)
/* A load can take longer than that, so give up only once this many more have failed. */
#define LOADS_MIN	3
/* A load starts read-ahead in steps of this size, and stays up to two steps ahead. */
#define WINDOW_PAGES	(SZ_4M / PAGE_SIZE)

static pgoff_t pages_of(const struct coop_version *version)
{
	return DIV_ROUND_UP(version->size, PAGE_SIZE);
}

static void record(struct coop_object *obj, u64 size, enum coop_stat outcome)
{
	coop_count(coop_object_node(obj), outcome, 1);
	trace_coopfs_open(&obj->inode, 0, size, coop_stat_names[outcome]);
}

static void unpin(struct coop_object *obj, struct folio **folios, pgoff_t nr)
{
	pgoff_t i;

	for (i = 0; i < nr && folios[i]; i++) {
		folio_put(folios[i]);
		cond_resched();
	}
	kvfree(folios);
	atomic64_sub(nr * PAGE_SIZE, &coop_object_node(obj)->pinned);
}

/* Charge a version's pages as pinned, and allocate its array. Or return NULL and set @refusal. */
static struct folio **reserve(struct coop_object *obj, const struct coop_version *version,
			      enum coop_stat *refusal)
{
	struct coop_node *node = coop_object_node(obj);
	u64 bytes = pages_of(version) * PAGE_SIZE;
	struct folio **folios = NULL;

	*refusal = COOP_QUASI_TOO_LARGE;
	if (version->size > READ_ONCE(node->tuning.pin_file))
		return NULL;
	*refusal = COOP_QUASI_OVER_LIMIT;
	if (atomic64_add_return(bytes, &node->pinned) <= READ_ONCE(node->tuning.pin_total))
		folios = kvcalloc(pages_of(version) + 1, sizeof(*folios),
				  GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!folios)
		atomic64_sub(bytes, &node->pinned);
	return folios;
}

void coop_snapshot_put(struct coop_object *obj, struct coop_snapshot *snapshot)
{
	pgoff_t nr = pages_of(&snapshot->version);
	struct folio **folios = NULL;

	spin_lock(&obj->lock);
	if (!--snapshot->users) {
		swap(folios, snapshot->folios);
		if (snapshot != obj->quasi.snapshot)
			kfree(snapshot);
	}
	spin_unlock(&obj->lock);
	if (folios)
		unpin(obj, folios, nr);
}

static bool is_latest(const struct coop_object *obj, const struct coop_snapshot *snapshot)
{
	return obj->meta.has_version &&
	       coop_version_equal(&obj->meta.version, &snapshot->version);
}

bool coop_snapshot_matches_inode(struct coop_object *obj, const struct coop_snapshot *snapshot)
{
	guard(spinlock)(&obj->lock);
	return !obj->meta.has_version || is_latest(obj, snapshot);
}

static bool within_bounds(struct coop_object *obj, const struct coop_policy *policy)
{
	struct coop_snapshot *snapshot = obj->quasi.snapshot;

	lockdep_assert_held(&obj->lock);
	return obj->quasi.reusable &&
	       (!time_before(snapshot->asked, obj->meta.since) || is_latest(obj, snapshot)) &&
	       coop_within_bounds(policy, obj->state.notices - snapshot->notices,
				  jiffies64_to_msecs(jiffies - snapshot->asked + 1)) &&
	       coop_tally_allows(&obj->quasi.tally, policy, snapshot->mark, snapshot->version.size);
}

/* Whether the cached pages, if they are all there, are the snapshot's. */
static bool still_cached(const struct coop_object *obj, const struct coop_snapshot *snapshot)
{
	lockdep_assert_held(&obj->lock);
	return !obj->state.commit && obj->quasi.fills == snapshot->fills &&
	       coop_version_equal(&obj->state.version, &snapshot->version);
}

/* Pin the pages of a snapshot that has no users again, if they are all still cached. */
static bool pin_again(struct coop_object *obj, struct coop_snapshot *snapshot)
{
	pgoff_t i, nr = pages_of(&snapshot->version);
	enum coop_stat refusal;
	struct folio **folios;
	bool whole;

	folios = reserve(obj, &snapshot->version, &refusal);
	if (!folios)
		return false;
	down_read(&obj->change_sem);
	for (i = 0; i < nr && (folios[i] = coop_folio_lend(obj->inode.i_mapping, i)); i++)
		cond_resched();
	spin_lock(&obj->lock);
	whole = i == nr && obj->quasi.reusable && still_cached(obj, snapshot);
	if (whole) {
		snapshot->folios = folios;
		snapshot->users = 1;
	}
	spin_unlock(&obj->lock);
	up_read(&obj->change_sem);
	if (!whole)
		unpin(obj, folios, nr);
	return whole;
}

struct coop_snapshot *__coop_snapshot_reuse(struct coop_object *obj,
					    const struct coop_policy *policy)
{
	struct coop_snapshot *snapshot = obj->quasi.snapshot;
	struct coop_version lower;
	bool good, pinned;

	lockdep_assert_held(&obj->quasi.mutex);
	spin_lock(&obj->lock);
	good = within_bounds(obj, policy);
	spin_unlock(&obj->lock);
	if (!good || coop_subscribe_for(obj, snapshot->asked, policy))
		return NULL;

	lower = coop_lower_version(obj->lower);
	spin_lock(&obj->lock);
	coop_snapshot_see_lower(obj, &lower, NULL);
	good = within_bounds(obj, policy) &&
	       (snapshot->watched_since == obj->lease.watched_since ||
		coop_watched_from(obj, snapshot->asked));
	pinned = snapshot->users;
	snapshot->users += good && pinned;
	good = good && (pinned || still_cached(obj, snapshot));
	spin_unlock(&obj->lock);

	if (!good || !(pinned || pin_again(obj, snapshot)))
		return NULL;
	record(obj, snapshot->version.size, COOP_QUASI_REUSED);
	return snapshot;
}

struct coop_snapshot *coop_snapshot_reuse(struct coop_object *obj,
					  const struct coop_policy *policy)
{
	struct coop_snapshot *snapshot;

	if (!READ_ONCE(obj->quasi.snapshot) || mutex_lock_killable(&obj->quasi.mutex))
		return NULL;
	snapshot = __coop_snapshot_reuse(obj, policy);
	mutex_unlock(&obj->quasi.mutex);
	return snapshot;
}

/* Fetch and pin all pages. Returns 0, -EAGAIN if a page was changed or dropped, or an error. */
static int gather(struct coop_object *obj, struct file *file, struct folio **folios, pgoff_t nr)
{
	struct address_space *mapping = obj->inode.i_mapping;
	unsigned int errors = READ_ONCE(obj->read.errors);
	pgoff_t i;

	for (i = 0; i < nr; i++) {
		struct folio *folio;

		if (i % WINDOW_PAGES == 0 && READ_ONCE(mapping->nrpages) < nr)
			generic_fadvise(file, i * PAGE_SIZE, 2 * WINDOW_PAGES * PAGE_SIZE,
					POSIX_FADV_WILLNEED);
		if (fatal_signal_pending(current))
			return -EINTR;
		folio = coop_fetch_page(file, i);
		if (IS_ERR(folio) && PTR_ERR(folio) != -EIO)
			return PTR_ERR(folio);
		if (IS_ERR(folio))
			return coop_fetch_error_since(file, errors) ?: -EAGAIN;
		folios[i] = coop_folio_lend(mapping, i);
		folio_put(folio);
		if (!folios[i])
			return -EAGAIN;
		cond_resched();
	}
	return 0;
}

/**
 * struct load - one open's attempts to load a snapshot; private to the opening task
 * @obj: the file
 * @handle: the open
 * @pausing: the root has been asked to delay new commits
 * @serial: the root's serial number when the current attempt began
 * @snapshot: the snapshot that is being filled
 * @refusal: after -E2BIG, the counter that says why there is no snapshot
 */
struct load {
	struct coop_object *obj;
	struct coop_handle *handle;
	bool pausing;
	u64 serial;
	struct coop_snapshot *snapshot;
	enum coop_stat refusal;
};

static u32 ask_root(struct load *load, enum coop_history_action action, u64 *serial)
{
	struct coop_history history = { .change.to = load->snapshot->version };

	coop_ask_history(coop_object_home(load->obj), &history, action, true);
	*serial = history.serial;
	return history.change.flags;
}

static int check(struct load *load, enum coop_check why, struct coop_version *answer)
{
	return coop_check_version(load->obj, &load->handle->lower->f_path, why, answer) ?:
	       coop_handle_authorize(load->obj, load->handle);
}

/* Copy the cache's state into @snapshot. Returns whether the cache is provisional. */
static bool observe(struct coop_object *obj, struct coop_snapshot *snapshot)
{
	guard(rwsem_read)(&obj->change_sem);
	guard(spinlock)(&obj->lock);
	snapshot->version = obj->state.version;
	snapshot->notices = obj->state.notices;
	snapshot->mark = obj->quasi.tally.total;
	snapshot->watched_since = obj->lease.watched_since;
	return obj->state.provisional;
}

/*
 * The pages are all of one version if the server returns that version before and after the load,
 * and no write can have been in progress. The root rules out writes through coopfs. Other writes
 * are ruled out if the version has settled or was made by a commit.
 *
 * Returns -EBUSY during a commit, -ETIME if the version has not settled, -EAGAIN if the file
 * changed during the load, and -E2BIG if a limit forbids pinning it.
 */
static int load_once(struct load *load, bool first)
{
	struct coop_snapshot *snapshot = load->snapshot;
	struct coop_object *obj = load->obj;
	struct coop_version answer;
	bool provisional, quiet = first && !observe(obj, snapshot);
	struct coop_version before = snapshot->version;
	u64 serial;
	u32 flags;
	int err;

	flags = ask_root(load, first || load->pausing ? COOP_JUST_ASK : COOP_PAUSE, &load->serial);
	load->pausing = !first;
	if (flags & COOP_BUSY)
		return -EBUSY;
	/* The root's reply says nothing about provisional pages that were read before it. */
	if (!first || observe(obj, snapshot)) {
		err = check(load, COOP_CHECK_LOAD, &answer);
		if (err)
			return err;
	}
	provisional = observe(obj, snapshot);
	quiet &= !provisional && coop_version_equal(&before, &snapshot->version);
	if (provisional && !(ask_root(load, COOP_JUST_ASK, &serial) & COOP_MADE))
		return -ETIME;

	snapshot->folios = reserve(obj, &snapshot->version, &load->refusal);
	if (!snapshot->folios)
		return -E2BIG;
	err = gather(obj, load->handle->file, snapshot->folios, pages_of(&snapshot->version));
	snapshot->fills = READ_ONCE(obj->quasi.fills);
	snapshot->asked = jiffies;
	err = err ?: check(load, COOP_CHECK_VERIFY, &answer) ?:
	      vfs_getattr_nosec(&load->handle->lower->f_path, &snapshot->stat, STATX_BASIC_STATS,
				AT_STATX_DONT_SYNC);
	if (err || !coop_version_equal(&answer, &snapshot->version))
		return err ?: -EAGAIN;
	/*
	 * The version had settled before the root's reply, so any later write would have changed
	 * it.
	 */
	if (quiet)
		return 0;
	flags = ask_root(load, COOP_JUST_ASK, &serial);
	return (flags & COOP_BUSY) || serial != load->serial ? -EAGAIN : 0;
}

/* Make @snapshot the object's newest, unless a commit has happened since it was loaded. */
static int install(struct coop_object *obj, struct coop_snapshot *snapshot)
{
	struct coop_version lower = coop_lower_version(obj->lower);

	guard(spinlock)(&obj->lock);
	if (obj->state.commit || obj->state.notices != snapshot->notices ||
	    !coop_version_equal(&obj->state.version, &snapshot->version))
		return -EAGAIN;
	snapshot->stat.size = snapshot->version.size;
	snapshot->users = 1;
	obj->quasi.reusable = true;
	obj->quasi.latest = snapshot->version;
	obj->quasi.lower_seen = lower;
	coop_metadata_version(obj, &snapshot->version, snapshot->asked);
	if (obj->quasi.fills == snapshot->fills)
		coop_object_set_verified(obj);
	if (obj->quasi.snapshot && !obj->quasi.snapshot->users)
		kfree(obj->quasi.snapshot);
	WRITE_ONCE(obj->quasi.snapshot, snapshot);
	return 0;
}

int coop_snapshot_complete(struct coop_object *obj, struct coop_handle *handle,
			   struct coop_snapshot *snapshot)
{
	pgoff_t nr = pages_of(&snapshot->version);
	enum coop_stat refusal;
	int err;

	snapshot->folios = reserve(obj, &snapshot->version, &refusal);
	if (!snapshot->folios)
		return -E2BIG;
	snapshot->fills = READ_ONCE(obj->quasi.fills);
	err = gather(obj, handle->file, snapshot->folios, nr);
	spin_lock(&obj->lock);
	if (!err && (obj->quasi.fills != snapshot->fills ||
		     !coop_object_verified(obj, &snapshot->version)))
		err = -EAGAIN;
	spin_unlock(&obj->lock);
	err = err ?: install(obj, snapshot);
	if (err)
		unpin(obj, snapshot->folios, nr);
	else
		record(obj, snapshot->version.size, COOP_QUASI_BORROWED);
	return err;
}

static void resume(struct load *load)
{
	u64 serial;

	if (load->pausing)
		ask_root(load, COOP_RESUME, &serial);
	load->pausing = false;
}

static int load_with_retries(struct load *load)
{
	struct coop_snapshot *snapshot = load->snapshot;
	unsigned long limit = jiffies + LOAD_TIMEOUT;
	unsigned int loads = 0;
	bool first = true;
	int err;

	for (;; first = false) {
		err = load_once(load, first) ?: install(load->obj, snapshot);
		if (err && snapshot->folios) {
			unpin(load->obj, snapshot->folios, pages_of(&snapshot->version));
			snapshot->folios = NULL;
		}
		/* Keep delaying new commits while those in progress end. */
		if (err != -EBUSY)
			resume(load);
		if (err != -EBUSY && err != -ETIME && err != -EAGAIN)
			return err;
		if (err == -EAGAIN) {
			record(load->obj, snapshot->version.size, COOP_QUASI_RELOADED);
			/* The cause may be a writer on this node, whose pages are still dirty. */
			coop_flush(load->obj);
		}
		if (time_after(jiffies, limit) && (err != -EAGAIN || ++loads >= LOADS_MIN)) {
			load->refusal = COOP_QUASI_UNSETTLED;
			return -E2BIG;
		}
		if (err != -EAGAIN)
			schedule_timeout_killable(err == -ETIME ? HZ / 4 : 1);
		if (fatal_signal_pending(current))
			return -EINTR;
	}
}

struct coop_snapshot *coop_snapshot_load(struct coop_object *obj, struct coop_handle *handle,
					 const struct coop_policy *policy)
{
	struct load load = { .obj = obj, .handle = handle };
	loff_t size = i_size_read(&obj->inode);
	int err;

	if (size > READ_ONCE(coop_object_node(obj)->tuning.pin_file)) {
		record(obj, size, COOP_QUASI_TOO_LARGE);
		return NULL;
	}
	err = mutex_lock_killable(&obj->quasi.mutex);
	if (err)
		return ERR_PTR(err);
	/* Another open may have loaded it while we waited. */
	load.snapshot = __coop_snapshot_reuse(obj, policy);
	if (load.snapshot)
		goto out;

	load.snapshot = kzalloc(sizeof(*load.snapshot), GFP_KERNEL_ACCOUNT);
	err = load.snapshot ? coop_subscribe_for(obj, jiffies, policy) ?: load_with_retries(&load) :
			      -ENOMEM;
	resume(&load);
	if (!err || err == -E2BIG)
		record(obj, size, err ? load.refusal : COOP_QUASI_LOADED);
	if (err) {
		kfree(load.snapshot);
		load.snapshot = err == -E2BIG ? NULL : ERR_PTR(err);
	}
out:
	mutex_unlock(&obj->quasi.mutex);
	return load.snapshot;
}
