import { execFileSync } from "node:child_process"

const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]

export const git = (cwd: string, ...args: Array<string>): string =>
  execFileSync("git", [...identity, ...args], { cwd, encoding: "utf8", stdio: "pipe" })

/** Makes the folder a repository, with all that it does not ignore in one commit. */
export const commitAll = (folder: string) => {
  git(folder, "init")
  git(folder, "add", "--all")
  git(folder, "commit", "--message=Start")
}
