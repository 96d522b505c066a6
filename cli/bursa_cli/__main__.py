from bursa_cli.main import main

main()
