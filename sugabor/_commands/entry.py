"""Entry points. Each imports its command only after the process is set up."""

from functools import partial

from suflows._system.process import launch

sugabor = partial(launch, "sugabor._commands.handover")
sugabordecon = partial(launch, "sugabor._commands.sugabordecon")
suqsyn = partial(launch, "sugabor._commands.suqsyn")
sugaborqc = partial(launch, "sugabor._commands.sugaborqc")
suqfit = partial(launch, "sugabor._commands.suqfit")
sugaborsc = partial(launch, "sugabor._commands.sugaborsc")
suwelltie = partial(launch, "sugabor._commands.suwelltie")
