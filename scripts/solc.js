#!/usr/bin/env node
// The npm build of solc behind the command line of the native one, as far as our build, Ape and Slither use it.
const fs = require("node:fs");
const path = require("node:path");
const solc = require("solc");

const root = path.join(__dirname, "..");

function readImport(name) {
  const found = [process.cwd(), root, path.join(root, "node_modules")]
    .map((folder) => path.resolve(folder, name))
    .find((file) => fs.existsSync(file));
  return found ? { contents: fs.readFileSync(found, "utf8") } : { error: `${name} not found` };
}

if (process.argv.includes("--standard-json")) {
  const input = JSON.parse(fs.readFileSync(0, "utf8"));
  for (const [name, source] of Object.entries(input.sources)) {
    input.sources[name] = { content: source.content ?? readImport(source.urls[0]).contents };
  }
  // Without a metadata hash, bytecode depends on the code alone, and not on comments, paths or who compiles it.
  input.settings = { ...input.settings, metadata: { bytecodeHash: "none", appendCBOR: false } };
  process.stdout.write(solc.compile(JSON.stringify(input), { import: readImport }));
} else if (process.argv.includes("--version")) {
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${solc.version().split(".Emscripten")[0]}`);
} else {
  console.log("Usage: solc --version | --standard-json [--base-path PATH] [--allow-paths PATHS]");
}
