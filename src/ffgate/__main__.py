from ffgate.cli import main

main()
