// SPDX-License-Identifier: GPL-2.0
/*
 * The writer's side of a commit. The root is that of the file's coherence tree; see home/.
 *
 *	1. Send BEGIN to the root.
 *	2. Ask the server for the version before the write.
 *	3. Write.
 *	4. Ask the server for the version after the write.
 *	5. Send END to the root, which replies once every subscriber has been told.
 */
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/random.h>

#include "coherence/check.h"
#include "coherence/keep.h"
#include "coherence/move.h"
#include "home/update.h"
#include "nfs/inode.h"
#include "trace.h"

/* The longest tick of a Linux server's clock. */
#define SERVER_TICK_US	10000
/* A node that has this much of a file cached may wait for several ticks in a row to keep it. */
#define WORTH_TICKS	SZ_4M
#define TICK_DEBT_MAX	(8 * HZ)
/* The longest time for which nodes that are loading quasi-copies may delay one commit. */
#define PAUSES_MAX	(2 * HZ)
/* The largest new file that may be committed without asking for its versions. */
#define BLIND_MAX	SZ_64K

/* Returns whether to send BEGIN again after @err, and waits a moment if so. */
static bool wait_for_turn(struct coop_commit *commit, int err, unsigned long first_try)
{
	/* An exclusion is short. A killed task need not wait, unless it must write dirty pages. */
	if (err == -EBUSY && (commit->cached || !fatal_signal_pending(current)))
		schedule_timeout_uninterruptible(HZ / 100);
	else if (err == -EAGAIN && time_before(jiffies, first_try + PAUSES_MAX))
		schedule_timeout_uninterruptible(1);
	else
		return false;
	return true;
}

static void begin_at_root(struct coop_commit *commit, u32 wanted)
{
	struct coop_begin body = {
		.ref.commit = cpu_to_le64(commit->id), .flags = cpu_to_le32(wanted),
	};
	unsigned long sent, first_try = jiffies;
	struct coop_commit_reply reply = {};
	int err;

	do {
		sent = jiffies;
		err = coop_rpc(coop_object_home(commit->obj), COOP_BEGIN, 0, &body, &reply);
		if (err == -EBUSY)
			first_try = jiffies;
	} while (wait_for_turn(commit, err, first_try));
	if (err && err != -ENOTCONN)
		coop_count(coop_object_node(commit->obj), COOP_COMMITS_UNANNOUNCED, 1);
	commit->watched = le32_to_cpu(reply.value) & COOP_WATCHED;
	/*
	 * A file that is not shared needs nobody's grant. A grant is counted from when BEGIN was
	 * sent, less two ticks for rounding, so it ends here before it ends at the root. Its end
	 * must not be 0.
	 */
	if (wanted & (err == -ENOTCONN ? COOP_GRANTED : le32_to_cpu(reply.value)))
		commit->granted_until = (sent + msecs_to_jiffies(COOP_GRANT_MS) - 2) | 1;
}

/*
 * The two versions cost two calls, and serve only to keep pages cached. That does not pay for a
 * small new file that its writer has finished with, as when a package is installed. Nor does it
 * for a stream of direct writes to a file that nobody seems to be reading.
 */
static bool may_be_blind(const struct coop_commit *commit)
{
	struct coop_object *obj = commit->obj;

	if (commit->batch)
		return !commit->watched && !READ_ONCE(obj->inode.i_mapping->nrpages);
	guard(spinlock)(&obj->lock);
	return commit->cached && !commit->watched &&
	       READ_ONCE(obj->coherence.last_flusher) == current && !obj->state.version.size &&
	       obj->dirty_end <= BLIND_MAX;
}

static bool may_give_bytes(struct coop_object *obj)
{
	struct coop_view *view __free(coop_view) = coop_view_get(coop_object_node(obj));

	return coop_object_served(obj, view);
}

/* The caller has set @commit's kind and its start time, and has zeroed the rest. */
static void begin(struct coop_commit *commit, struct coop_object *obj, const struct path *lower)
{
	lockdep_assert_held(&obj->coherence.commit_mutex);
	commit->obj = obj;
	commit->lower = lower;
	commit->id = get_random_u64() | 1;
	commit->killable = !commit->cached;
	begin_at_root(commit, commit->cached && coop_keep_wanted(obj) ? COOP_GRANTED : 0);
	commit->blind = may_be_blind(commit);
	/* NFS needs this check too, because it skips a truncate to the size that it has cached. */
	commit->from_known = !commit->blind &&
			     !coop_check_version(obj, lower, COOP_CHECK_COMMIT,
						 &commit->change.from);
	guard(spinlock)(&obj->lock);
	coop_state_commit_begin(&obj->state, commit->id);
}

int coop_commit_begin(struct coop_commit *commit, struct coop_object *obj,
		      const struct path *lower)
{
	*commit = (struct coop_commit){ .began = ktime_get() };
	if (mutex_lock_killable(&obj->coherence.commit_mutex))
		return -EINTR;
	coop_keep_finish(obj);
	begin(commit, obj, lower);
	if (!fatal_signal_pending(current))
		return 0;
	coop_commit_end(commit, 0);
	return -EINTR;
}

void coop_commit_begin_batch(struct coop_commit *commit, struct coop_object *obj,
			     const struct path *lower)
{
	*commit = (struct coop_commit){ .batch = true, .began = ktime_get() };
	mutex_lock(&obj->coherence.commit_mutex);
	coop_keep_finish(obj);
	begin(commit, obj, lower);
}

struct file *coop_commit_begin_writeback(struct coop_commit *commit, struct coop_object *obj)
{
	ktime_t began = ktime_get();
	struct file *lower = NULL;

	mutex_lock(&obj->coherence.commit_mutex);
	/* Another commit may have written the bytes, and the next writer may be another user. */
	if (coop_object_dirty(obj))
		lower = coop_object_writer(obj);
	if (!lower) {
		mutex_unlock(&obj->coherence.commit_mutex);
		return NULL;
	}
	if (coop_keep_resume(commit, obj, lower)) {
		commit->began = began;
		return lower;
	}
	*commit = (struct coop_commit){ .cached = true, .began = began };
	begin(commit, obj, &lower->f_path);
	if (commit->watched && may_give_bytes(obj))
		commit->update = coop_update_create(coop_object_node(obj));
	return lower;
}

void coop_commit_add(struct coop_commit *commit, loff_t start, loff_t end)
{
	coop_ranges_add(&commit->change.ranges, start, end);
}

void coop_commit_add_bytes(struct coop_commit *commit, struct folio *folio, size_t from, size_t to)
{
	coop_commit_add(commit, folio_pos(folio) + from, folio_pos(folio) + to);
	if (commit->update && !coop_update_append(commit->update, folio, from, to - from)) {
		coop_update_withdraw(commit->update);
		commit->update = NULL;
	}
}

/* Whether a change leaves at least a block's worth of the file untouched. */
static bool leaves_a_block_unchanged(const struct coop_change *change)
{
	return change->from.size - coop_ranges_within(&change->ranges, 0, change->from.size) >=
	       COOP_BLOCK_SIZE;
}

/*
 * Waiting for a tick of the server's clock is worthwhile if it keeps much of the file cached, and
 * either other nodes are subscribed or commits are rare. A download ends in a burst of commits,
 * such as a close, a chmod and a rename, so its writer may run up a small debt of waits.
 */
static bool worth_a_tick(const struct coop_commit *commit)
{
	struct coop_object_coherence *c = &commit->obj->coherence;

	if ((commit->cached || commit->attributes) && !READ_ONCE(commit->obj->state.provisional) &&
	    coop_object_cached(commit->obj) >= WORTH_TICKS &&
	    coop_until(c->tick_debt) < TICK_DEBT_MAX) {
		c->tick_debt = coop_later(c->tick_debt, jiffies) + HZ;
		return true;
	}
	return leaves_a_block_unchanged(&commit->change) &&
	       (commit->watched ||
		(!commit->attributes && time_after_eq(jiffies, c->last_commit + HZ)));
}

/*
 * Returns whether no later write can share this commit's version. If the server takes versions from
 * its clock, the commit must last until the next tick to ensure that.
 */
static bool make_version_unique(struct coop_commit *commit)
{
	const struct coop_change *change = &commit->change;
	struct coop_object *obj = commit->obj;

	if (coop_lower_counts(obj->lower, commit->from_known ? &change->from : NULL, &change->to))
		return true;
	commit->outlasts_tick =
		commit->from_known && !coop_version_coarse(&change->to) && worth_a_tick(commit);
	return commit->outlasts_tick;
}

/* Set the flags that tell subscribers how far they can rely on the commit's new version. */
static void describe(struct coop_commit *commit)
{
	struct coop_change *change = &commit->change;

	change->flags = COOP_MADE;
	if (!make_version_unique(commit))
		return;
	change->flags |= COOP_TRUSTED;
	if (!commit->from_known || (commit->attributes && change->from.size != change->to.size))
		return;
	change->flags |= commit->attributes ? COOP_ATTRIBUTES : COOP_CHAINED;
	/* If ranges had to be merged, the update lacks the bytes between them and is useless. */
	if (commit->update && coop_update_len(commit->update) ==
			      coop_ranges_within(&change->ranges, 0, OFFSET_MAX))
		change->flags |= COOP_UPDATE |
			(coop_volume(commit->obj->inode.i_sb)->protected ? COOP_PROTECT : 0);
}

/*
 * A commit may have covered only a range. Find the last page below dirty_end that is still dirty,
 * so that the bytes after it no longer hold the size up when another node truncates the file.
 */
static void lower_dirty_end(struct coop_object *obj)
{
	pgoff_t low = 0, high = DIV_ROUND_UP_ULL(obj->dirty_end, PAGE_SIZE);

	lockdep_assert_held(&obj->lock);
	while (low < high) {
		pgoff_t middle = low + (high - low) / 2, found = middle;

		if (xa_find(&obj->inode.i_mapping->i_pages, &found, high - 1, PAGECACHE_TAG_DIRTY))
			low = middle + 1;
		else
			high = middle;
	}
	WRITE_ONCE(obj->dirty_end, min_t(u64, obj->dirty_end, (u64)low << PAGE_SHIFT));
}

/*
 * Move the cache to the new version and size. Returns whether the cached pages are of that version,
 * provided that nobody else wrote during the commit.
 */
static bool adopt(struct coop_commit *commit, enum coop_written how)
{
	struct coop_object *obj = commit->obj;
	struct coop_version version;
	struct coop_move move;
	loff_t old_size;

	guard(rwsem_write)(&obj->change_sem);
	version = how == COOP_WROTE_UNKNOWN ? coop_lower_version(obj->lower) : commit->change.to;
	spin_lock(&obj->lock);
	__coop_snapshot_outdate(obj, NULL);
	lower_dirty_end(obj);
	move = coop_state_commit_written(&obj->state, &commit->change, &version, how);
	old_size = coop_move_begin(obj, &move);
	spin_unlock(&obj->lock);
	coop_move_end(obj, &move, &commit->change.ranges, old_size);
	return move.relabels;
}

/* Send END. Returns those of the change's flags that the root confirmed. */
static u32 end_at_root(struct coop_commit *commit, bool killable)
{
	struct coop_node *node = coop_object_node(commit->obj);
	struct coop_notice notice = { .ref.commit = cpu_to_le64(commit->id) };
	u32 flags = commit->change.flags;
	struct coop_commit_reply reply;
	struct coop_rpc rpc = {
		coop_object_home(commit->obj), COOP_END, killable ? COOP_RPC_KILLABLE : 0,
		&notice, sizeof(notice), &reply, sizeof(reply),
	};
	int err;

	coop_change_to_wire(&notice.change, &commit->change);
	if (flags & COOP_UPDATE) {
		coop_update_offer(commit->update, commit->id, 0);
		rpc.update = commit->update;
	}
	err = __coop_rpc(&rpc);
	/* The file is not shared, so any other writer counts as one that bypasses coopfs. */
	if (err == -ENOTCONN)
		return flags;
	if (err) {
		coop_count(node, COOP_NOTICES_FAILED, err != -EINTR);
		return 0;
	}
	if (flags & COOP_TRUSTED & ~le32_to_cpu(reply.value))
		coop_count(node, COOP_COMMITS_OVERLAPPED, 1);
	return le32_to_cpu(reply.value);
}

/* Get the new version and adopt it. Returns whether the pages may stay if the root agrees. */
static bool conclude(struct coop_commit *commit, int error)
{
	struct coop_object *obj = commit->obj;
	enum coop_written how = commit->cached ? COOP_WROTE_CACHE :
				commit->attributes ? COOP_WROTE_ATTRIBUTES : COOP_WROTE_PAST_CACHE;
	bool chained;

	if (commit->blind && !error)
		return adopt(commit, COOP_WROTE_UNKNOWN);
	coop_count(coop_object_node(obj), COOP_VERSION_CHECKS, 1);

	/* Wait killably, except in write-back: the holder may be waiting for a dead server. */
	if (!commit->killable)
		mutex_lock(&obj->coherence.check_mutex);
	else if (mutex_lock_killable(&obj->coherence.check_mutex))
		return adopt(commit, COOP_WROTE_UNKNOWN);
	if (coop_lower_ask(commit->lower, true, &commit->change.to))
		how = COOP_WROTE_UNKNOWN;
	else if (error)
		how = COOP_WRITE_FAILED;
	else
		describe(commit);
	chained = adopt(commit, how);
	mutex_unlock(&obj->coherence.check_mutex);
	return chained;
}

void coop_commit_finish(struct coop_commit *commit, int error)
{
	struct coop_object *obj = commit->obj;
	bool chained = false, confirmed;

	if (error || commit->change.ranges.nr || commit->attributes)
		chained = conclude(commit, error);
	else
		commit->change.flags = COOP_NOTHING;
	if (chained && commit->change.to.size >= COOP_LARGE_FILE &&
	    coop_object_cached(obj) >= commit->change.to.size / 2 && may_give_bytes(obj))
		commit->change.flags |= COOP_HELD;
	if (commit->outlasts_tick)
		usleep_range(SERVER_TICK_US, SERVER_TICK_US + 1000);
	coop_metadata_outdate_own(obj);
	confirmed = end_at_root(commit, false) & COOP_KEEPS_PAGES;
	coop_update_withdraw(commit->update);

	down_write(&obj->change_sem);
	spin_lock(&obj->lock);
	/* Pages fetched before the tick may have been overwritten under the same version. */
	if (chained && confirmed && commit->outlasts_tick && obj->inode.i_mapping->nrpages)
		coop_mark_relabelled(obj, jiffies + COOP_RELABEL_TIME);
	coop_state_commit_end(&obj->state, chained && !confirmed);
	spin_unlock(&obj->lock);
	up_write(&obj->change_sem);
	obj->coherence.last_commit = jiffies;
}

static void count_and_unlock(struct coop_commit *commit, int error)
{
	const struct coop_ranges *ranges = &commit->change.ranges;
	struct coop_object *obj = commit->obj;
	struct coop_node *node = coop_object_node(obj);

	if (error || ranges->nr) {
		coop_count(node, error ? COOP_COMMITS_FAILED : COOP_COMMITS, 1);
		coop_count_latency(node, COOP_LATENCY_COMMIT, commit->began);
		trace_coopfs_commit(&obj->inode, ranges->range[0].start,
				    coop_ranges_within(ranges, 0, OFFSET_MAX),
				    error ? "failed" : "done");
	}
	mutex_unlock(&obj->coherence.commit_mutex);
}

void coop_commit_end(struct coop_commit *commit, int error)
{
	coop_commit_finish(commit, error);
	count_and_unlock(commit, error);
}

void coop_commit_end_writeback(struct coop_commit *commit, struct file *lower, int error)
{
	struct coop_object *obj = commit->obj;

	if (error || !coop_keep(commit, lower)) {
		coop_commit_end(commit, error);
		return fput(lower);
	}
	/* A node always sees its own commits, even under quasi. */
	coop_metadata_outdate_own(obj);
	coop_snapshot_outdate(obj);
	obj->coherence.last_commit = jiffies;
	count_and_unlock(commit, 0);
}

static void count_metadata(struct coop_object *obj)
{
	coop_count(coop_object_node(obj), COOP_METADATA_COMMITS, 1);
	trace_coopfs_commit(&obj->inode, 0, 0, "metadata");
}

/* This commit names no versions, so it needs no BEGIN. Subscribers drop what they have cached. */
void coop_commit_metadata(struct coop_object *obj)
{
	struct coop_commit commit = { .obj = obj, .id = get_random_u64() | 1 };

	coop_metadata_outdate_own(obj);
	coop_snapshot_outdate(obj);
	count_metadata(obj);
	end_at_root(&commit, true);
}

void coop_attributes_begin(struct coop_commit *commit, struct coop_object *obj,
			   const struct path *lower)
{
	*commit = (struct coop_commit){ .obj = obj };
	/* The caller may hold locks that another commit needs, so do not wait for that commit. */
	if (!S_ISREG(obj->lower->i_mode) || i_size_read(obj->lower) < COOP_LARGE_FILE ||
	    !mutex_trylock(&obj->coherence.commit_mutex))
		return;
	coop_keep_finish(obj);
	begin(commit, obj, lower);
}

int coop_attributes_end(struct coop_commit *commit, const struct path *lower, int err)
{
	if (!commit->id)
		return coop_changed(commit->obj, err);
	commit->lower = lower;
	commit->attributes = !err;
	coop_commit_finish(commit, 0);
	mutex_unlock(&commit->obj->coherence.commit_mutex);
	if (err)
		return coop_changed(commit->obj, err);
	count_metadata(commit->obj);
	return 0;
}

int coop_flush_range(struct coop_object *obj, loff_t start, loff_t end)
{
	struct address_space *mapping = obj->inode.i_mapping;
	int err = coop_object_dirty(obj) ? filemap_fdatawrite_range(mapping, start, end) : 0;

	/* Another thread may be committing the caller's bytes. It locks before it cleans them. */
	smp_rmb();
	if (!err && mutex_is_locked(&obj->coherence.commit_mutex)) {
		err = mutex_lock_killable(&obj->coherence.commit_mutex);
		if (!err)
			mutex_unlock(&obj->coherence.commit_mutex);
	}
	smp_rmb();	/* the caller goes on to read that commit's error */
	return err;
}

int coop_flush(struct coop_object *obj)
{
	return coop_flush_range(obj, 0, OFFSET_MAX) ?: coop_keep_flush(obj);
}

int coop_flush_last(struct coop_object *obj)
{
	int err;

	WRITE_ONCE(obj->coherence.last_flusher, current);
	err = coop_flush(obj);
	WRITE_ONCE(obj->coherence.last_flusher, NULL);
	return err;
}

void coop_flush_fully(struct coop_object *obj)
{
	if (coop_flush_last(obj)) {
		mutex_lock(&obj->coherence.commit_mutex);
		coop_keep_finish(obj);
		mutex_unlock(&obj->coherence.commit_mutex);
	}
}

/* Write-back uses one open file's credentials, so another user's bytes are committed first. */
static int change_writer(struct coop_object *obj, struct coop_handle *handle)
{
	struct file *last = coop_object_writer(obj);
	bool same_user = !cred_fscmp(last->f_cred, handle->lower->f_cred);
	int err;

	fput(last);
	if (same_user) {
		coop_handle_wrote(obj, handle);
		return 0;
	}
	/* Also wait for any commit in progress, which still uses the other user's file. */
	err = coop_flush(obj) ?: mutex_lock_killable(&obj->coherence.commit_mutex);
	if (err)
		return err;
	coop_handle_wrote(obj, handle);
	mutex_unlock(&obj->coherence.commit_mutex);
	return 0;
}

int coop_dirty_begin(struct coop_object *obj, struct coop_handle *handle)
{
	int err = down_read_killable(&obj->coherence.writer_sem);

	if (err || READ_ONCE(obj->handles.next) == &handle->link)
		return err;
	up_read(&obj->coherence.writer_sem);
	err = down_write_killable(&obj->coherence.writer_sem);
	if (err)
		return err;
	err = change_writer(obj, handle);
	if (err)
		up_write(&obj->coherence.writer_sem);
	else
		downgrade_write(&obj->coherence.writer_sem);
	return err;
}
