import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Security;
import java.util.Date;
import org.bouncycastle.cms.jcajce.JcaSimpleSignerInfoVerifierBuilder;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.operator.jcajce.JcaDigestCalculatorProviderBuilder;
import org.bouncycastle.tsp.ers.ERSByteData;
import org.bouncycastle.tsp.ers.ERSEvidenceRecord;

/** For each pair of arguments, a record and a file, prints whether Bouncy Castle accepts them. */
public class CheckRecord {
    public static void main(String[] args) throws Exception {
        Security.addProvider(new BouncyCastleProvider());
        var digests = new JcaDigestCalculatorProviderBuilder().setProvider("BC").build();
        for (int i = 0; i < args.length; i += 2) {
            try {
                var record = new ERSEvidenceRecord(Files.readAllBytes(Path.of(args[i])), digests);
                record.validatePresent(new ERSByteData(Files.readAllBytes(Path.of(args[i + 1]))), new Date(Long.MAX_VALUE));
                record.validate(new JcaSimpleSignerInfoVerifierBuilder().setProvider("BC").build(record.getSigningCertificate()));
                System.out.println("accepted");
            } catch (Exception e) {
                System.out.println("rejected: " + e);
            }
        }
    }
}
