"""The table of methods. Each is a module with a function `restore(Problem) -> Restored`."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

from tvideo.options import MethodName

if TYPE_CHECKING:
    from tvideo.methods.problem import Problem, Restored


@dataclass(frozen=True)
class Method:
    """What a method needs and does. No other code asks for a method by its name.

    Attributes
    ----------
    module
        Under `tvideo.methods`; imported only when the method is used.
    is_windowed
        Whether it restores each frame from the few frames around it, and so can take another
        kernel for each shot or frame. Otherwise it solves for the whole video, with checkpoints.
    needs_kernel
        If not, no kernel is looked for, and the method is run on every shot.
    is_learned
        Whether networks help to make the picture. Only then is motion blur taken out by default.
    fallback
        The method that takes over if this one was not named, and does not fit in memory.
    """

    module: str
    is_windowed: bool = True
    needs_kernel: bool = True
    is_learned: bool = False
    fallback: MethodName | None = None

    def restore(self, problem: "Problem") -> "Restored":
        """Return the lazy result.

        A windowed method leaves sharp overlays as they are, and undoes an unsure blur only in part.
        """
        from tvideo.methods.overlays import BlurOverlays, FadeBack, Overlays

        solve = import_module(f"{__name__}.{self.module}").restore
        test = problem.sample.overlays if problem.sample else None
        if not (self.is_windowed and self.needs_kernel and (test or problem.trust < 1)):
            return solve(problem)
        given, overlays = problem.frames, Overlays(test) if test else None
        if overlays:
            given = BlurOverlays(overlays, problem.blur.kernel)(given)
        solved = solve(replace(problem, frames=given))
        frames = FadeBack(overlays, problem.trust, problem.dtype)(problem.frames, solved.frames)
        return replace(solved, frames=frames)


METHODS = {
    "learned": Method("learned.lens", is_learned=True, fallback="adaptive"),
    "adaptive": Method("windowed.adaptive"),
    "tv": Method("windowed.tv"),
    "golub-kahan": Method("global_krylov.golub_kahan", is_windowed=False),
    "gmres": Method("global_krylov.gmres", is_windowed=False),
    "model": Method("model.stage", needs_kernel=False),
}
