"""New parameters over the radio (docs/method.md).

One *bundle* holds every node's new files, and every mote fetches all of it, so that any of them can
pass it on. `messages` has the frames, `pages` moves the bundle, `store` keeps it, `updater` says
when to speak and when to switch, and `cable` lets a host take part. These allocate, but only
between the rounds' own work, and only while an update is under way.
"""
