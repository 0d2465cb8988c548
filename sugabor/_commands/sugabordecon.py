"""sugabordecon: our sugabor under a name that CWP/SU does not use."""

from dataclasses import replace

from sugabor._commands import sugabor

main = replace(sugabor.main, manual=replace(sugabor.MANUAL, name="sugabordecon"))
