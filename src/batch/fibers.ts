import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import type * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import type * as Scheduler from "effect/Scheduler"
import * as Supervisor from "effect/Supervisor"
import * as Tracer from "effect/Tracer"
import { CurrentRun, isOwnStep, type Run } from "../transaction/run.ts"

// Three of Effect's hooks let a run have its say before each asynchronous step of its code. The supervisor is shown
// each step, and the tracer, which wraps it, can put another effect first. The scheduler lets us resume a fiber at once.

type Step = Effect.Effect<unknown, unknown, unknown>

/** The asynchronous step that the running fiber is about to take. */
let coming: Step | undefined
/** While `resumeNow` runs, this takes the task that would resume a fiber later. */
const resuming: { now: boolean; task: Scheduler.Task | undefined } = { now: false, task: undefined }
const forking = new WeakSet<object>()

/** Whether a run's code has started a fiber. */
export const hasForked = (run: object): boolean => forking.has(run)

const runOf = (context: Context.Context<never>): Pick<Run, "beforeOutsideStep"> | undefined =>
  context.unsafeMap.get(CurrentRun.key)

/** Promises, timers and I/O all go through `Effect.async`, which has no mark but the code of its `commit`. */
const ASYNC = String(
  Reflect.get(
    Effect.async(() => {}),
    "commit"
  )
)

const isAsync = (step: Step & { readonly _op?: unknown; readonly commit?: unknown }): boolean =>
  step?._op === "Commit" ? Object.hasOwn(step, "commit") && String(step.commit) === ASYNC : step?._op === "Micro"

class StepSupervisor extends Supervisor.AbstractSupervisor<void> {
  readonly value = Effect.void

  override onEffect(_: unknown, step: Step): void {
    coming = !isOwnStep(step) && isAsync(step) ? step : undefined
  }

  override onStart<R>(context: Context.Context<R>, _: unknown, parent: Option.Option<unknown>): void {
    const run = parent._tag === "Some" ? runOf(context) : undefined
    if (run !== undefined) forking.add(run)
  }
}

const hookTracer = (tracer: Tracer.Tracer): Tracer.Tracer =>
  Tracer.make({
    span: (...args) => tracer.span(...args),
    context: <X>(takeStep: () => X, fiber: Fiber.RuntimeFiber<unknown, unknown>): X => {
      const step = coming
      coming = undefined
      const first = step && runOf(fiber.currentContext)?.beforeOutsideStep()
      // What a step gives is the effect that the fiber goes on with.
      return step && first ? (Effect.zipRight(first, step) as X) : tracer.context(takeStep, fiber)
    }
  })

const hookScheduler = (scheduler: Scheduler.Scheduler): Scheduler.Scheduler => ({
  scheduleTask: (task, priority, fiber) => {
    if (resuming.now) resuming.task = task
    else scheduler.scheduleTask(task, priority, fiber)
  },
  shouldYield: (fiber) => {
    const priority = scheduler.shouldYield(fiber)
    // The step is shown again after the yield.
    if (priority !== false) coming = undefined
    return priority
  }
})

/** Calls a fiber's `resume`, and runs the fiber until it waits again, so that records go on in their order. */
export const resumeNow = <A>(resume: (effect: A) => void, effect: A): void => {
  resuming.now = true
  resume(effect)
  const { task } = resuming
  resuming.now = false
  resuming.task = undefined
  task?.()
}

/** Gives each record of a batch a fiber of its own, so that each starts clean and can wait without the others. */
export class Fibers {
  private readonly flags: RuntimeFlags.RuntimeFlags
  private readonly locals: FiberRefs.FiberRefs["locals"]

  /** `runtime` is the lane's, with its loggers and its tracer. */
  constructor(
    { fiberRefs, runtimeFlags }: Runtime.Runtime<never>,
    private readonly bare = knowsEffect
  ) {
    const fiberId = FiberId.unsafeMake()
    let refs = FiberRefs.forkAs(fiberRefs, fiberId)
    const update = <A>(fiberRef: FiberRef.FiberRef<A>, change: (value: A) => A) => {
      refs = FiberRefs.updateAs(refs, { fiberId, fiberRef, value: change(FiberRefs.getOrDefault(refs, fiberRef)) })
    }
    const supervisor = new StepSupervisor()
    update(FiberRef.currentSupervisor, (other) => (other === Supervisor.none ? supervisor : other.zip(supervisor)))
    update(FiberRef.currentScheduler, hookScheduler)
    update(DefaultServices.currentServices, (services) =>
      Context.add(services, Tracer.Tracer, hookTracer(Context.get(services, Tracer.Tracer)))
    )
    this.locals = new Map(
      [...refs.locals].filter(([fiberRef, [[, value]]]) => value !== FiberRefs.getOrDefault(NO_REFS, fiberRef))
    )
    const watched = RuntimeFlags.enableAll(
      runtimeFlags,
      RuntimeFlags.make(RuntimeFlags.OpSupervision, RuntimeFlags.Interruption)
    )
    this.flags = RuntimeFlags.disable(watched, RuntimeFlags.RuntimeMetrics)
  }

  /** Runs `effect` until it first waits. If it has forked, the fiber outlives it, so that its children can end. */
  fork(
    effect: Step,
    context: Context.Context<unknown>,
    onExit: (exit: Exit.Exit<unknown, unknown>) => void
  ): Fiber.RuntimeFiber<unknown, unknown> {
    const end = (exit: Exit.Exit<unknown, unknown>) => {
      onExit(exit)
      const run = runOf(context)
      return run !== undefined && hasForked(run) ? Effect.never : Exit.void
    }
    const watched = Effect.matchCauseEffect(effect, {
      onSuccess: () => end(Exit.void),
      onFailure: (cause) => end(Exit.failCause(cause))
    })
    // The lane's FiberRefs are forked once for the batch. Doing that for each record would cost more than the fiber.
    const refsOf = (id: FiberId.Runtime) =>
      FiberRefs.unsafeMake(new Map(this.locals).set(FiberRef.currentContext, [[id, context]]))
    if (!this.bare) {
      const runtime = Runtime.make({ context, runtimeFlags: this.flags, fiberRefs: NO_REFS })
      return Runtime.runFork(runtime, watched, { updateRefs: (_, id) => refsOf(id) })
    }
    const id = FiberId.unsafeMake()
    const fiber = new BareFiber(id, refsOf(id), this.flags)
    fiber.start(watched)
    return fiber
  }
}

/**
 * Effect's own class. `runFork` lists each fiber in one global Set, whose outgrown tables keep dead fibers from young
 * collections, which costs a quarter of a reading handler's time. `knowsEffect` checks this cast.
 */
const BareFiber = Effect.runFork(Effect.void).constructor as new (
  id: FiberId.Runtime,
  refs: FiberRefs.FiberRefs,
  flags: RuntimeFlags.RuntimeFlags
) => Fiber.RuntimeFiber<unknown, unknown> & { start(effect: Step): void }

const NO_REFS = FiberRefs.empty()

const probe = (): boolean => {
  let [held, called] = [false, false]
  const beforeOutsideStep = () => {
    held = true
    return Effect.fail("held")
  }
  const call = Effect.promise(async () => {
    called = true
  })
  const context = Context.unsafeMake<unknown>(new Map([[CurrentRun.key, { beforeOutsideStep }]]))
  try {
    new Fibers(Runtime.defaultRuntime, true).fork(Effect.uninterruptible(call), context, () => {})
    return held && !called
  } catch {
    return false
  }
}

/** Whether this version of Effect lets us start a fiber, and stop it before a promise. If not, no record runs ahead. */
export const knowsEffect: boolean = probe()
