/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An object is coopfs's inode for one file on the server.
 *
 * Every clean, up-to-date folio of a regular file holds the bytes of the object's version, unless
 * the object is provisional or in a commit.
 *
 * Lock order, outermost first:
 *
 *	obj->inode.i_rwsem
 *	  mmap_lock, or a directory's obj->meta.index_mutex
 *	    obj->quasi.mutex			held while a quasi-copy is loaded
 *	    or obj->coherence.writer_sem	held while a page is dirtied
 *	      obj->coherence.commit_mutex	held while the server is written to
 *		obj->lower->i_rwsem
 *		obj->coherence.check_mutex	held while the server or the root is asked
 *		  obj->change_sem		never held while waiting for server or peer
 *		    folio lock
 *		      node->memory->mutex
 *			obj->lock
 *			  volume->scheduler.lock, or obj->sums.xa_lock
 *			    node->waits_lock
 *
 * Code that holds change_sem waits only for up-to-date folios, and those are locked only briefly.
 * Handling a notice takes no lock above change_sem, so it can never wait for the notice's sender.
 */
#ifndef COOP_INODE_OBJECT_H
#define COOP_INODE_OBJECT_H

#include <linux/pagemap.h>
#include <linux/xarray.h>

#include "home/rpc.h"
#include "inode/parts.h"

#define COOP_BLOCK_PAGES (COOP_BLOCK_SIZE >> PAGE_SHIFT)
/* From this size on, it is worth a few messages to keep a file cached or to find its writer. */
#define COOP_LARGE_FILE SZ_1M

/**
 * struct coop_object - one of coopfs's inodes
 * @inode: the VFS inode
 * @lower: the NFS inode, with a reference; NULL in a cache-only object
 * @renames: the number of renames under way, during which our name and the lower one differ
 * @id: the name by which all nodes know the file. It changes, under the volume's name_lock, when
 *	the volume is renamed. A lockless reader may then get a torn id, which peers do not know.
 * @volume_id: the id of the volume name from which @id was made; 0 until the object is published
 * @hash: in the node's objects or cache_only table
 * @unshared: the node's generation when the file was last opened by an unshared path, or 0
 * @change_sem: held for writing while the cache moves to another version, and for reading while
 *	pages are served, installed or migrated
 * @lock: guards i_size and the fields below
 * @state: the version of the cached bytes. A change needs @change_sem too, except to state.commit.
 * @relabelled: some pages were kept across a commit, which may have hidden another client's write
 * @relabellings: counts the times that such pages were kept or received
 * @relabel_expiry: the time by which relabelled pages must be dropped
 * @dirty_end: the end of the bytes that this node has written and not yet committed
 * @handles: the open files that are not pinned, with the most recent writer first
 * @pinned: the open files that read from a snapshot
 * @edges: the counters of inode/copies.h, by block; may be read without the lock
 * @unread: the pages of those copies that have been updated and not read since; likewise
 * @sums: the checksums of inode/sums.h, by block; guarded by its own lock, not by @lock
 * @rate: the bytes that have been read lately; see inode/rate.c
 * @memory: the file's share of the node's memory
 * @read: the state of fetches and read-ahead
 * @coherence: the state of checks and commits
 * @confirm: the state of direct reads
 * @direct: the state of direct writes
 * @lease: the lease and the subscription
 * @renew: renews the lease while the file is mapped
 * @quasi: the state of quasi-copies
 * @meta: the cached metadata
 *
 * inode/parts.h describes the fields from @memory on, and their locking. Directories and other
 * files that are not regular use only @meta and the subscription in @lease.
 */
struct coop_object {
	struct inode inode;
	struct inode *lower;
	atomic_t renames;
	struct coop_file_id id;
	u64 volume_id;
	struct rhlist_head hash;
	unsigned long unshared;
	struct rw_semaphore change_sem;

	spinlock_t lock;		/* see above */
	struct coop_state state;
	bool relabelled;
	unsigned long relabellings;
	unsigned long relabel_expiry;
	loff_t dirty_end;
	struct list_head handles;
	struct list_head pinned;
	struct xarray edges;
	struct xarray unread;
	struct xarray sums;

	struct coop_recent rate;
	struct coop_object_memory memory;
	struct coop_object_read read;
	struct coop_object_coherence coherence;
	struct coop_confirmations confirm;
	struct coop_direct_writes direct;
	struct coop_lease lease;
	struct coop_object_renew renew;
	struct coop_object_quasi quasi;
	struct coop_object_metadata meta;
};

static inline struct coop_object *coop_object(const struct inode *inode)
{
	return container_of(inode, struct coop_object, inode);
}

static inline struct coop_node *coop_object_node(const struct coop_object *obj)
{
	return coop_volume(obj->inode.i_sb)->node;
}

static inline struct coop_home coop_object_home(const struct coop_object *obj)
{
	return (struct coop_home){ coop_volume(obj->inode.i_sb), &obj->id };
}

/* Whether the configuration lets this node take the file's bytes from peers. */
static inline bool coop_object_shared(const struct coop_object *obj, const struct coop_view *view)
{
	return !coop_volume_unshared(coop_volume(obj->inode.i_sb), view) &&
	       !READ_ONCE(obj->unshared);
}

/* Whether the configuration lets this node give the file's bytes to peers. */
static inline bool coop_object_served(const struct coop_object *obj, const struct coop_view *view)
{
	return coop_object_shared(obj, view) && coop_view_serves(view);
}

/* Whether the file is shared, and the cluster has other nodes to share it with. */
static inline bool coop_object_has_peers(const struct coop_object *obj)
{
	struct coop_view *view __free(coop_view) = coop_view_get(coop_object_node(obj));

	return coop_object_shared(obj, view) && view->tree.nr_nodes > 1;
}

static inline bool coop_object_dirty(const struct coop_object *obj)
{
	/* As elsewhere in the kernel, the tag is read without a lock. */
	return data_race(mapping_tagged(obj->inode.i_mapping, PAGECACHE_TAG_DIRTY));
}

/* Returns how many bytes of the file the page cache holds. */
static inline u64 coop_object_cached(const struct coop_object *obj)
{
	return (u64)READ_ONCE(obj->inode.i_mapping->nrpages) << PAGE_SHIFT;
}

static inline struct coop_version coop_object_version(struct coop_object *obj)
{
	guard(spinlock)(&obj->lock);
	return obj->state.version;
}

/* Whether the cached pages cannot be hiding a write that bypassed coopfs. */
static inline bool coop_object_exact(const struct coop_object *obj)
{
	return !READ_ONCE(obj->state.provisional) && !READ_ONCE(obj->relabelled);
}

/* Whether the cache is at @version, and is neither provisional nor in a commit. */
static inline bool coop_object_has(struct coop_object *obj, const struct coop_version *version)
{
	guard(spinlock)(&obj->lock);
	return coop_state_has(&obj->state, version);
}

/* Whether the cached pages can form a quasi-copy of @version without asking the server. */
static inline bool coop_object_verified(const struct coop_object *obj,
					const struct coop_version *version)
{
	return coop_state_has(&obj->state, version) &&
	       coop_version_equal(&obj->quasi.verified, version) &&
	       obj->quasi.verified_fills == obj->quasi.fills;
}

static inline void coop_object_set_verified(struct coop_object *obj)
{
	lockdep_assert_held(&obj->lock);
	obj->quasi.verified = obj->state.version;
	obj->quasi.verified_fills = obj->quasi.fills;
}

static inline bool coop_leased(const struct coop_object *obj)
{
	/* Pairs with the release in coop_lease_grant(). */
	return time_before(jiffies, smp_load_acquire(&obj->lease.end));
}

static inline void __coop_lease_end(struct coop_object *obj)
{
	lockdep_assert_held(&obj->lock);
	obj->lease.answered = false;
	WRITE_ONCE(obj->lease.end, jiffies);
}

/* Whether a quasi-copy holds or is loading the pages, so that evicting them would free nothing. */
static inline bool coop_object_pinned(struct coop_object *obj)
{
	return atomic_read_acquire(&obj->quasi.opening) || !list_empty_careful(&obj->pinned);
}

/* Hold this from before a quasi-copy is loaded until the descriptor is on obj->pinned. */
DEFINE_CLASS(coop_pinning, atomic_t *, atomic_dec_return_release(_T),
	     (atomic_inc(&obj->quasi.opening), &obj->quasi.opening), struct coop_object *obj)

/* Record that some pages are relabelled and must be dropped by @end. Needs obj->lock. */
void coop_mark_relabelled(struct coop_object *obj, unsigned long end);

/*
 * Record that pages have been filled. Needs obj->lock. @verified says that they come from a load
 * that the server confirmed. If a peer sent relabelled pages, @expiry_ms is their remaining life.
 */
void coop_object_filled(struct coop_object *obj, bool verified, u32 expiry_ms);

/* Returns how many bytes of @block lie within the size of @version. */
static inline u32 coop_block_len(const struct coop_version *version, u64 block)
{
	return clamp_t(s64, version->size - (block << COOP_BLOCK_SHIFT), 0, COOP_BLOCK_SIZE);
}

int coop_objects_init(struct coop_node *node);

void coop_object_init(struct coop_object *obj);
/* Set our inode's mode and owner. Needs the lower inode's i_lock, which guards NFS's own copy. */
void coop_object_set_owner(struct coop_object *obj, umode_t mode, kuid_t uid, kgid_t gid);
/* Add the object to the node's table, where peers' requests find it by id. */
int coop_object_publish(struct coop_object *obj);
/* Remove a dying object from that table, and free its block records and counters. */
void coop_object_unpublish(struct coop_object *obj);
/* Publish the object under a new id after its volume has been renamed. */
int coop_object_republish(struct coop_object *obj);

/* Find the file's object in each mount, and take references. Returns how many were found. */
unsigned int coop_objects_find(struct rhltable *table, const struct coop_file_id *id,
			       struct coop_object *found[COOP_MOUNTS_MAX]);
/* Returns the list of objects with that @id. The caller is under RCU and gets no references. */
struct rhlist_head *coop_objects_with(struct rhltable *table, const struct coop_file_id *id);
void coop_objects_put(struct coop_object **objects, unsigned int nr);

/* Take a reference to an object and its super block, as NFS does for reads in flight. */
void coop_object_get(struct coop_object *obj);
/*
 * Like coop_object_get(), for an object that may be dying. If this fails and sets @dying, the
 * caller must pass that super block to deactivate_super() once it holds no lock.
 */
bool coop_object_tryget(struct coop_object *obj, struct super_block **dying);
/* May wait for the server, and may finish an unmount. */
void coop_object_put(struct coop_object *obj);

/* Put @lower, which may be NULL, and lower obj->read.nr_fetches. For fetches and renewals. */
void coop_object_release_lower(struct coop_object *obj, struct file *lower);

/* Record whether the file is shared, when it is opened under @policy. */
void coop_object_set_sharing(struct coop_object *obj, const struct coop_policy *policy);

#endif
