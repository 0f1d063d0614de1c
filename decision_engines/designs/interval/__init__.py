"""The interval designs: mTPI, mTPI-2 and BOIN, with its time-to-event form."""
