package main

func Example() {
	main()
	// Output:
	// payer: charging order-1
	// payer: order-1 is completed with receipt-1
	// payer: charging order-2
	// watcher: order-2 halted: receipt printer jammed
	// watcher: order-2 is now completed
	// payer: order-2 is completed with receipt-2
	// bank: charges made: 2
}
