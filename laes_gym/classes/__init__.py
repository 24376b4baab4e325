"""What a mechanism or an index scheduler means: how its class is read, checked and run.

`declarations` has what a class may declare, and `reading` turns an instance into a `Definition`.
`mechanism_hooks` and `scheduler_hooks` say what each hook may read and write, and `methods` makes a
stage of it. The stage is compiled by `laes_gym.compiled`, or runs as Python in `plain`. `check`
compares the two.
"""
