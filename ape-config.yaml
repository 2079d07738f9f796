name: plugbid
contracts_folder: contracts  # or Ape would take the folder that foundry.toml names

# `npm ci` supplies OpenZeppelin, and the compiler that scripts/ape hands to Ape.
dependencies:
  - name: openzeppelin
    local: node_modules/@openzeppelin/contracts
    version: 5.7.0
    config_override:
      contracts_folder: .

# The same settings as scripts/build_contracts.py, so that Ape deploys the code that `plugbid audit` expects.
solidity:
  version: 0.8.39
  evm_version: prague
  via_ir: true
  optimization_runs: 200
  import_remapping:
    - "@openzeppelin/contracts=openzeppelin/5.7.0"
