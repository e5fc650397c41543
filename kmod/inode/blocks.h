/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Accounting for the blocks that a node caches. The workers that enforce the limit are in pool/.
 *
 * Cached data is ordinary page cache, which the kernel reclaims without telling coopfs. A block's
 * record therefore means only that the block may still have pages. The node is charged for the
 * pages that each file had when they were last counted, so the charge is never too low.
 */
#ifndef COOP_INODE_BLOCKS_H
#define COOP_INODE_BLOCKS_H

#include "core/pool.h"
#include "inode/object.h"

/* The number of evictions that run in parallel, since each takes a few round trips. */
#define COOP_EVICT_WORKERS 16

enum coop_block_state {
	COOP_RECENT,		/* among the newest blocks, which are not evicted */
	COOP_POOLED,		/* a candidate for eviction */
	COOP_LEAVING,		/* on no list; owned by the caller of coop_block_take() */
};

/**
 * struct coop_block - the record of a cached block
 * @item: in the memory's pool, in state COOP_POOLED
 * @recent: in the memory's recent list, in state COOP_RECENT
 * @rcu: delays the freeing, because cache hits find the record under RCU
 * @obj: the file
 * @index: the block's number in the file
 * @announced: coop_view_hosts_tag() of the hosts that have signposts to this block, or 0
 * @used: coop_use_time() when the block was last read or filled; kept under "memory = auto"
 * @pages: in state COOP_LEAVING, the number of pages that the block had when it was taken
 * @state: an enum coop_block_state
 *
 * The memory's mutex guards a record, but @announced, @used and @item's cost and due change under
 * RCU.
 */
struct coop_block {
	struct coop_item item;
	union {
		struct list_head recent;
		struct rcu_head rcu;
	};
	struct coop_object *obj;
	u64 index;
	u32 announced;
	u16 used;
	u8 pages;
	u8 state;
};

struct coop_evict_worker {
	struct work_struct work;
	struct coop_memory *memory;
};

/**
 * struct coop_refusals - the rescues that a node has lately refused for lack of room
 * @nr: how many it has refused in a row
 * @tried: when a rescue last tried to make room
 */
struct coop_refusals {
	atomic_t nr;
	unsigned long tried;
};

/**
 * struct coop_streams - the files that a node is reading ahead; see pool/budget.c
 * @lock: guards the other fields, the budgets and the streams
 * @by_age: the streams, starting with the one that was read ahead longest ago
 * @budgets: the budgets that any stream counts against
 */
struct coop_streams {
	spinlock_t lock;	/* see above */
	struct list_head by_age;
	DECLARE_HASHTABLE(budgets, 5);
};

/**
 * struct coop_memory - one node's cached blocks and eviction state; amounts are in pages
 * @node: the node
 * @mutex: guards the fields down to @paused_until, and each object's block records and charge
 * @pool: the blocks that may be evicted
 * @room: the capacity of @pool's heap, in entries
 * @recent: the newest blocks, which are kept out of @pool; oldest first
 * @nr_recent: the length of @recent
 * @objects: the objects that have block records, except those in @unvisited
 * @unvisited: the objects that the announcer has yet to visit in its current pass
 * @charged: the pages that count against the limit; may be read without @mutex
 * @leaving: the part of @charged that is being evicted; may be read without @mutex
 * @backoff: whether evicting ahead of the kernel pays; see pool/relieve.c
 * @paused_until: until this time, the node does not try; may be read without @mutex
 * @shrinker: frees the records of blocks that have no pages left, and reports the kernel's reclaim
 * @reclaims: changes whenever the kernel reclaims for the whole machine
 * @recounted: when a worker last brought @charged up to date, under "memory = auto"
 * @worker: the eviction workers. The last one asks no peer, and runs when the others are too slow.
 * @retry: wakes a worker after a stall, because nothing signals that a page has become evictable
 * @dirty: the file that is being written back to make room, with a reference; or NULL
 * @flusher: writes @dirty back
 * @turn: picks the next worker to wake
 * @wait: tasks sleep here until the charge falls or @stalls changes
 * @stalls: counts the times that there was nothing more to evict
 * @no_rescue_until: until this time, readers do not wait for peers to rescue blocks
 * @nr_rescues: the number of peers' blocks that this node is rescuing
 * @promised: the pages for which those rescues are making room
 * @refusals: of rescues of a rack's last copy, and of the cluster's
 * @drain_recent: the eviction attempts that a drain has left for @recent
 * @drain_pool: the eviction attempts that a drain has left for @pool
 * @announcer: adds the missing signposts to cached blocks; see pool/announce.c
 * @announce_delay: the delay before @announcer runs again, which doubles after each failure
 * @streams: shares out the read-ahead
 *
 * The node's drain_mutex guards @drain_recent and @drain_pool. The other fields from @shrinker on
 * need no lock.
 */
struct coop_memory {
	struct coop_node *node;
	struct mutex mutex;	/* see above */
	struct coop_pool pool;
	u32 room;
	struct list_head recent;
	u32 nr_recent;
	struct list_head objects;
	struct list_head unvisited;
	long charged;
	long leaving;
	struct coop_backoff backoff;
	unsigned long paused_until;

	struct shrinker *shrinker;
	unsigned int reclaims;
	unsigned long recounted;
	struct coop_evict_worker worker[COOP_EVICT_WORKERS + 1];
	struct delayed_work retry;
	struct coop_object *dirty;
	struct work_struct flusher;
	atomic_t turn;
	wait_queue_head_t wait;
	atomic_t stalls;
	unsigned long no_rescue_until;

	atomic_t nr_rescues;
	atomic_long_t promised;
	struct coop_refusals refusals[2];

	u64 drain_recent;
	u64 drain_pool;

	struct delayed_work announcer;
	unsigned long announce_delay;
	struct coop_streams streams;
};

static inline struct coop_memory *coop_memory_of(const struct coop_object *obj)
{
	return coop_object_node(obj)->memory;
}

static inline long coop_memory_limit(const struct coop_node *node)
{
	return READ_ONCE(node->tuning.memory) >> PAGE_SHIFT;
}

static inline long coop_margin_of(unsigned long pages)
{
	return coop_margin(pages / COOP_BLOCK_PAGES) * COOP_BLOCK_PAGES;
}

static inline long coop_memory_margin(const struct coop_node *node)
{
	return coop_margin_of(coop_memory_limit(node));
}

static inline bool coop_memory_auto(const struct coop_node *node)
{
	return READ_ONCE(node->tuning.memory_auto);
}

/* The clock of a block's last use. It ticks about once a minute, so hits seldom store to it. */
static inline u16 coop_use_time(void)
{
	return jiffies / (64 * HZ);
}

/* pressure.c: the state of the machine's memory, for "memory = auto" */
/* The pages that the machine lacks of its reserve, which is negative if it has more. */
long coop_machine_shortage(void);
/* Whether the node should evict now to stay ahead of the kernel's reclaim. */
bool coop_under_pressure(const struct coop_memory *memory);
/* Whether only the kernel may evict a block from coop_block_take(), because it is in use. */
bool coop_block_in_use(const struct coop_block *block);

/* The blocks that the node tries to keep free. */
static inline u64 coop_machine_reserve(void)
{
	return coop_reserve(totalram_pages() / COOP_BLOCK_PAGES);
}

/* Whether the node is leaving its cache to the kernel's reclaim for a while. */
static inline bool coop_memory_paused(const struct coop_memory *memory)
{
	return coop_until(READ_ONCE(memory->paused_until));
}

/* Returns the number of pages that still need evicting, which is negative if there is room. */
static inline long coop_memory_excess(const struct coop_memory *memory)
{
	if (coop_memory_auto(memory->node))
		return coop_machine_shortage() - READ_ONCE(memory->leaving);
	return READ_ONCE(memory->charged) - READ_ONCE(memory->leaving) -
	       (coop_memory_limit(memory->node) - coop_memory_margin(memory->node));
}

/* blocks.c */
struct coop_memory *coop_memory_create(struct coop_node *node);
/* Stop the kernel's reclaim from waking workers. This must come before coop_memory_destroy(). */
void coop_memory_unregister(struct coop_memory *memory);
void coop_memory_destroy(struct coop_memory *memory);
/* Apply a new limit or eviction rule from the node's settings. */
void coop_memory_retune(struct coop_memory *memory);
/* Report the bytes of cached data and the bytes that the block records take. */
void coop_memory_measure(struct coop_memory *memory, u64 *cached, u64 *records);
/* Charge for pages before they join a file. Call again with -@pages once they have joined. */
void coop_memory_reserve(struct coop_memory *memory, long pages);

/* Record new pages in a block. Returns false if an eviction under way may drop them. */
bool coop_block_add(struct coop_object *obj, u64 index);
/* Record the @cost of fetching a block, and the @view that has signposts to it, or NULL. */
void coop_block_filled(struct coop_object *obj, u64 index, u32 cost, const struct coop_view *view);
/*
 * Take the next block to evict, with a reference to its object. Returns NULL if there is none, or
 * if @room pages are already free. With @recent, the recent blocks go first, newest first.
 */
struct coop_block *coop_block_take(struct coop_memory *memory, long room, bool recent);
/* Undo coop_block_take() after an attempt to evict. Returns how many pages the block lost. */
long coop_block_return(struct coop_block *block);
/* Count a file's pages again after coopfs has removed some. */
void coop_blocks_recharge(struct coop_object *obj);
/* Free all block records of an inode that is being destroyed. */
void coop_blocks_forget(struct coop_object *obj);

void __coop_blocks_hit(struct coop_object *obj, loff_t pos, size_t len);

static inline void coop_blocks_hit(struct coop_object *obj, loff_t pos, size_t len)
{
	const struct coop_node *node = coop_object_node(obj);

	if (coop_memory_auto(node) || READ_ONCE(node->tuning.eviction) != COOPFS_RANDOM)
		__coop_blocks_hit(obj, pos, len);
}

/* Wake an eviction worker if the node caches too much. */
void coop_eviction_wake(struct coop_memory *memory);

/* Schedule the announcer, because some blocks lack signposts in the current tree. */
void coop_announcer_wake(struct coop_memory *memory);

#endif
