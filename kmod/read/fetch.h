/* SPDX-License-Identifier: GPL-2.0 */
/* Filling a file's folios from a peer or from the server, and serving them to peers. */
#ifndef COOP_READ_FETCH_H
#define COOP_READ_FETCH_H

#include "inode/handle.h"

/* Why some folios are fetched. */
enum coop_reading {
	COOP_NEEDED,		/* a reader fails unless they are filled */
	COOP_AHEAD,		/* read-ahead; the reader asks again for what it still lacks */
	COOP_STREAMING,		/* the same, for a reader that will go through the whole block */
};

/**
 * coop_fetch() - prepare to fill some folios, or their whole block if the counters say so
 * @obj: the file
 * @handle: the reader, whose lower file is used to read from the server. If the handle has no lower
 *	file, only a peer's verified pages can fill the folios.
 * @folios: locked folios that are not up to date, all in one block
 * @nr: the number of folios
 * @why: how they are being read
 * @batch: receives the fetch if it is new. The caller must pass it to coop_fetches_start().
 *
 * The fetch unlocks each folio when it is done. It leaves a folio not up to date if:
 *
 * - the read failed, which coop_fetch_error_since() reports;
 * - the server's file was too short, which ends the lease;
 * - commits overtook the fetch too often;
 * - there was no lower file, and no peer had the folio; or
 * - the folio was read ahead and a group wants the whole block, which the next miss fetches.
 *
 * Return: 0, or -ENOMEM, in which case the caller must unlock the folios.
 */
int coop_fetch(struct coop_object *obj, struct coop_handle *handle, struct folio **folios,
	       unsigned int nr, enum coop_reading why, struct list_head *batch);
/* Start a reader's new fetches together, so that they can share messages. */
void coop_fetches_start(struct list_head *batch);

/*
 * Returns the error of the last fetch that has failed since obj->read.errors was @errors, or 0 if
 * the reader of @file should try again. Readers share fetches, so a refusal by the server counts
 * only for the reader whose credentials were used.
 */
int coop_fetch_error_since(struct file *file, unsigned int errors);

/* Read one page without read-ahead, waiting killably. Gives -EIO if the page was not filled. */
struct folio *coop_fetch_page(struct file *file, pgoff_t index);

/*
 * Bring one page of a contended file into the cache. If commits overtake even that fetch, ask the
 * file's root to pause new commits and fetch the page again. Returns 0 or a negative errno.
 */
int coop_fetch_between_commits(struct file *file, pgoff_t index);

/* Whether commits have recently come faster than a block of the file can be fetched. */
static inline bool coop_contended(const struct coop_object *obj)
{
	return time_before(jiffies, READ_ONCE(obj->read.contended_until));
}

/* Record that another node is reading the file at present. */
static inline void coop_note_company(struct coop_object *obj)
{
	unsigned long timeout = READ_ONCE(coop_object_node(obj)->timeout);

	WRITE_ONCE(obj->read.company_until, jiffies + 2 * timeout);
}

int coop_fetch_init(void);
void coop_fetch_exit(void);

/* Mark the fetches in flight for these pages as out of date, so that they start again. */
void coop_fetches_overtake(struct coop_object *obj, pgoff_t first, pgoff_t last);

/* Wait until no fetch holds the lower file open. Killable. */
int coop_fetches_wait(struct coop_object *obj);

/* Add the pages of one block that @call has received outside a fetch. See coop_object_filled(). */
void coop_install(struct coop_object *obj, const struct coop_version *version, loff_t pos,
		  const struct coop_call *call, bool verified, u32 expiry_ms);

/* discard.c */
/* If the data in the reply to @call has failed its checksum, have the sender drop the block. */
void coop_discard_if_damaged(const struct coop_call *call, const struct coop_file_id *file,
			     u64 block);
coop_serve_fn coop_serve_discard;

/* serve.c */
coop_serve_fn coop_serve_read;
/* Attach a file of at most one block to the reply, if all its pages are cached and verified. */
bool coop_serve_whole_file(struct coop_request *request, const struct coop_view *view,
			   const struct coop_file_id *file, const struct coop_version *version,
			   u32 *expiry_ms);

#endif
