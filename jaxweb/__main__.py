from jaxweb.cli import main

main()
