"""The interval designs: mTPI, mTPI-2, i3+3 and BOIN, with its time-to-event form, titration and backfill."""
