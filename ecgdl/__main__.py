from ecgdl.cli.main import main

main()
