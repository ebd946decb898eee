from bpda.cli import main

main()
