"""Finds the cells among damage, and sorts them into frames and streams.

`scanner` finds runs of cells, `track` gathers those of one stream into frames, and `assembler`
decides which tracks are streams. Nothing in the format links joined streams, so the only evidence
is where each cell says that its stream begins and ends. These are the rules:

1. A run joins the track of its stream. It starts a new track only if the same stream begins again,
   or if the track so far holds only cells that came too early (`needs_new_track`).
2. Streams joined end to end are all wanted. A track that lies inside another, or stands where the
   other's first or last cells should be, came from a misdirected write or from the other's own
   data. It is a stray, and is skipped (`classify`, `outside`).
3. A track that is less than half there counts as a stream if it begins where the previous one
   ended, holds its own first or last cell, has a frame that could be mended, or is large. If it
   also overlaps a heavier track, it is doubtful: its bytes are withheld, and a loss is reported.
4. A whole stream may be gone from between two others. A loss is reported if a gap holds the remains
   of a stream, or if a cut has taken the head of the next one. Where several streams are joined, so
   is a gap that could hide a stream and has a damaged neighbour (`Joins`).
5. Frames leave in order. Of two versions of a frame, one is chosen and marked as contested.

The soak (scripts/soaking/) is what holds these rules. Run it after any change here.
"""
