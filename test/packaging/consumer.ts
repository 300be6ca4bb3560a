import { writeFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"

// A missing or untyped entry point would make these `any`, and the expected errors would not come.
const source = `import { Handler } from "millrace"
import { Admin } from "millrace/console"
import { testHandler } from "millrace/testing"
// @ts-expect-error
Handler.make({})
// @ts-expect-error
Admin.make(1)
// @ts-expect-error
testHandler(1, [])
`

/** The errors that a strict compiler finds in a file of `project` that uses Millrace, and in Millrace's declarations. */
export const typeErrors = (project: string): Array<string> => {
  const file = join(project, "consumer.ts")
  writeFileSync(file, source)
  // Parsing Effect's and Drizzle's declarations once is enough.
  const parsed = new Map<string, ts.SourceFile | undefined>()
  return [ts.ModuleKind.NodeNext, ts.ModuleKind.Preserve].flatMap((module) => {
    const options = { module, target: ts.ScriptTarget.ES2022, lib: ["lib.es2022.d.ts"], types: [], strict: true }
    const host = ts.createCompilerHost(options)
    const { getSourceFile } = host
    host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors
    host.getCurrentDirectory = () => project
    host.getSourceFile = (name, ...rest) => {
      if (!parsed.has(name)) parsed.set(name, getSourceFile(name, ...rest))
      return parsed.get(name)
    }
    const program = ts.createProgram([file], options, host)
    return program
      .getSourceFiles()
      .filter(({ fileName }) => fileName === file || fileName.includes("/node_modules/millrace/"))
      .flatMap((checked) => program.getSemanticDiagnostics(checked))
      .map((diagnostic) => `${ts.ModuleKind[module]}: ${ts.formatDiagnostic(diagnostic, host)}`)
  })
}
