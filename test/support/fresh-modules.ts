import { afterAll, vi } from "vitest"

// Test files share a process, for the sake of its loaded dependencies. Nothing else may pass from one to the next.
vi.resetModules()

afterAll(() => {
  vi.restoreAllMocks()
  vi.unstubAllEnvs()
  vi.unstubAllGlobals()
  vi.useRealTimers()
})
