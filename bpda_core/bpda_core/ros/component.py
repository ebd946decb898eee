"""The base of the lifecycle nodes."""

from __future__ import annotations

import functools
import traceback
from concurrent.futures import Executor
from contextlib import ExitStack
from time import monotonic
from typing import Any, Callable, ClassVar

from lifecycle_msgs.srv import ChangeState
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future

from bpda_core.errors import InputError
from bpda_core.ros.health import Health
from bpda_core.ros.inlet import Inlet
from bpda_core.ros.parameters import Parameters, ParameterTable
from bpda_core.settings import Settings

NAMESPACE = "bpda"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEAT = 0.5  # seconds for which a chore may be late


class Gate(MutuallyExclusiveCallbackGroup):
    """While it is closed, its members wake nobody. rclpy's cost for each waking grows with all that it waits on."""

    def __init__(self, is_open: bool = True) -> None:
        super().__init__()
        self.is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self.is_open and super().can_execute(entity)


class Component(LifecycleNode):
    """A node that says what it sets up, and leaves the taking down to this class.

    Whatever `configure` makes through the methods below is undone by cleanup, and whatever `activate` makes by
    deactivate. No callback made through them can kill the node. They all run on one thread.
    """

    NAME: ClassVar[str]
    PARAMETERS: ClassVar[ParameterTable] = ParameterTable()

    def __init__(self, **arguments: Any) -> None:
        arguments.setdefault("namespace", NAMESPACE)
        super().__init__(self.NAME, automatically_declare_parameters_from_overrides=True, **arguments)
        self.health = Health(self)
        self._table = Parameters(self, self.PARAMETERS)
        self._stages: list[ExitStack] = []
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)  # timers must run though sim time stands still
        service = next(service for service in self.services if service.srv_type is ChangeState)
        service.callback = functools.partial(self._change_state, service.callback)
        self._closed = Gate(is_open=False)
        self._chores: dict[Callable[[], None], list[float]] = {self._report: [1.0, monotonic() + 1.0]}  # period, due
        self.create_timer(BEAT, self.guarded(self.do_chores), clock=self._steady)
        if self.get_parameter("autostart").value is True:
            self._starter = self.create_timer(0.01, self._start, clock=self._steady)

    def configure(self, options: Any, settings: Settings) -> None:
        """Load and allocate. Raise InputError to fail the transition with its message."""

    def activate(self) -> None:
        """Start taking input."""

    def status(self) -> tuple[list[str], dict[str, object]]:
        """Asked each second while active: what is wrong, for the log and diagnostics, and figures for diagnostics."""
        return [], {}

    def undo(self, action: Callable[..., object], *arguments: Any) -> None:
        """Call `action` when the transition now under way is reversed."""
        self._stages[-1].callback(action, *arguments)

    def outlet(self, kind: Any, topic: str, qos: Any = 10) -> Any:
        publisher = self.create_publisher(kind, topic, qos, callback_group=self._closed)  # subscribers report a bad QoS
        self.undo(self.destroy_publisher, publisher)
        return publisher

    def inlet(
        self, kind: Any, topic: str, arrived: Callable[[], None], depth: int, latched: bool = False, gate: Any = None
    ) -> Inlet:
        """A bounded queue of a topic's messages. `arrived` is called when it has grown, if the `gate` is open."""
        inlet = Inlet(self, kind, topic, self.guarded(arrived), depth, latched, gate)
        self.undo(inlet.close)
        self.chore(BEAT, inlet.follow_publishers)
        return inlet

    def every(self, seconds: float, action: Callable[[], None]) -> Any:
        timer = self.create_timer(seconds, self.guarded(action), clock=self._steady)
        self.undo(self.destroy_timer, timer)
        return timer

    def chore(self, seconds: float, action: Callable[[], None]) -> None:
        """Like `every`, but it waits until the node is awake anyway: for the next `do_chores`, or `BEAT`."""
        self._chores[action] = [seconds, 0.0]
        self.undo(self._chores.pop, action)

    def do_chores(self) -> None:
        now = monotonic()
        for action, times in list(self._chores.items()):
            if now >= times[1]:
                times[1] = now + 0.95 * times[0]  # or a beat that comes a moment early would skip it
                self.guarded(action)()

    def waker(self, action: Callable[[], None]) -> Callable[[], None]:
        """A function, safe on any thread, that has `action` run on the node's own at its next turn."""
        condition = self.create_guard_condition(self.guarded(action))
        self.undo(self.destroy_guard_condition, condition)
        return condition.trigger

    def serve(self, kind: Any, name: str, answer: Callable[[Any, Any], Any]) -> Any:
        """`answer` fills in the response, and may be a coroutine. This sets its `success` and `message`, if any."""

        async def callback(request: Any, response: Any) -> Any:
            outcome: dict[str, object] = {"success": True}
            try:
                pending = answer(request, response)
                if pending is not None:
                    await pending
            except (InputError, OSError) as error:
                outcome = {"success": False, "message": str(error)}
            except Exception as error:
                outcome = {"success": False, "message": self.health.fault(error)}
            for field in outcome.keys() & response.get_fields_and_field_types().keys():
                setattr(response, field, outcome[field])
            return response

        group = MutuallyExclusiveCallbackGroup()  # its own, so that a waiting coroutine holds up nothing else
        service = self.create_service(kind, name, callback, callback_group=group)
        self.undo(self.destroy_service, service)
        return service

    async def aside(self, worker: Executor, work: Callable[..., Any], *arguments: Any) -> Any:
        """For a service: do slow work on another thread, while the node goes on."""
        executor = self.executor
        job, done = worker.submit(work, *arguments), Future(executor=executor)
        job.add_done_callback(done.set_result)
        job.add_done_callback(lambda _: executor.wake())  # Humble would let the service wait for something else
        await done
        return job.result()

    def guarded(self, action: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            try:
                action(*arguments)
            except InputError as error:
                self.health.drop("input", str(error))
            except Exception as error:
                self.health.fault(error)

        return call

    def on_configure(self, state: Any) -> Any:
        self.health.clear()
        return self._enter("configure", lambda: self.configure(*self._table.read()))

    def on_activate(self, state: Any) -> Any:
        return self._enter("activate", self.activate)

    def on_deactivate(self, state: Any) -> Any:
        return self._leave(1)

    def on_cleanup(self, state: Any) -> Any:
        return self._leave(0)

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        self._leave(0)
        self._state_machine.destroy_when_not_in_use()  # rclpy forgets it, and it would keep the node in the graph
        super().destroy_node()

    def _enter(self, name: str, action: Callable[[], None]) -> Any:
        self._stages.append(ExitStack())
        self._table.locked = True
        try:
            action()
        except Exception as error:  # rclpy would swallow it
            reason = str(error) if isinstance(error, (InputError, OSError)) else traceback.format_exc()
            self.get_logger().error(f"cannot {name}: {reason}")
            self.health.failure = f"cannot {name}: {error}"
            self._leave(len(self._stages) - 1)
            return TransitionCallbackReturn.FAILURE
        self.health.failure = ""
        self.get_logger().info(self._state)
        return TransitionCallbackReturn.SUCCESS

    def _leave(self, stages: int) -> Any:
        while len(self._stages) > stages:
            self.guarded(self._stages.pop().close)()
        self._table.locked = bool(stages)
        return TransitionCallbackReturn.SUCCESS

    @property
    def _state(self) -> str:
        return ("unconfigured", "inactive", "active")[len(self._stages)]

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        try:
            return change(request, response)
        except RuntimeError:  # rclpy lets an invalid transition end the process
            self.get_logger().error(f"transition {request.transition.id} is not possible while {self._state}")
            response.success = False
            return response

    def _start(self) -> None:
        self._starter.cancel()
        if not self._stages and self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()

    def _report(self) -> None:
        self.health.report(self._state, *(self.status() if self._state == "active" else ([], {})))
