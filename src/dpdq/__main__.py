from dpdq.cli import main

main()
