/* A note is what the collector stores in a chain about one attempt at counting. A table of notes
 * holds the attempt's id in eight bytes, one of these kinds in one byte, and then its entries. */
#pragma once

enum note_kind {
    NOTE_RANGES = 1,    /* copies that are condemned, or in the second half of a run revived */
    NOTE_COUNTS = 2,    /* addresses, each with its count plus one, or 0 for the usual count */
    NOTE_ALL_COUNTS = 3 /* the same, as part of a list of all the counts that a chain has */
};
